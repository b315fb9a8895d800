"""The other ends, on free loopback ports: a webhook, a mail server and the real Alertmanager."""

import json
import ssl
import threading
import time
from contextlib import contextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.servers import Server, free_port, get, program


class Post(NamedTuple):
    status: int
    headers: dict
    body: bytes
    at_s: float


def server_context(tls):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*tls)
    return context


class Hook(ThreadingHTTPServer):
    """Answers with each of `statuses` in turn, then with `status`: a number, or a function of the body."""

    def __init__(self, *statuses, status=200, tls=None, headers=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = server_context(tls).wrap_socket(self.socket, server_side=True)
        self.statuses, self.status, self.headers, self.posts = list(statuses), status, headers or {}, []
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}/hook/s3cret"
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def taken(self):
        return [json.loads(post.body) for post in self.posts if post.status == 200]

    def steps(self, alert):
        return [body["step"] for body in self.taken() if body["alert"]["id"] == alert]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        hook, body = self.server, self.rfile.read(int(self.headers["Content-Length"]))
        status = hook.statuses.pop(0) if hook.statuses else hook.status
        status = status(body) if callable(status) else status
        hook.posts.append(Post(status, dict(self.headers), body, time.monotonic()))
        self.send_response(status)
        for name, value in hook.headers.items():
            self.send_header(name, value)
        self.end_headers()

    def do_GET(self):
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


class Mailbox:
    def __init__(self):
        self.port, self.envelopes = free_port(), []

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("gone@"):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.envelopes.append(envelope)
        return "250 OK"

    def to(self, address):
        mails = [envelope.content for envelope in self.envelopes if envelope.rcpt_tos == [address]]
        return [message_from_bytes(mail, policy=policy.default) for mail in mails]


@contextmanager
def mail_server(password=None, **options):
    mailbox = Mailbox()
    if password:
        options["auth_required"] = True
        options["authenticator"] = lambda *given: AuthResult(
            success=tuple(given[-1]) == (b"mainswatch", password.encode()), handled=False
        )
    controller = Controller(mailbox, "127.0.0.1", mailbox.port, ready_timeout=60, **options)
    controller.start()
    try:
        yield mailbox
    finally:
        controller.stop()


class Alertmanager(Server):
    def __init__(self, folder):
        super().__init__(folder)
        (self.folder / "routes.yml").write_text("route: {receiver: nobody}\nreceivers: [{name: nobody}]\n")
        self.url = f"http://127.0.0.1:{self.port}"
        self.command = [
            program("prometheus-alertmanager", "prometheus-alertmanager"),
            "--config.file=routes.yml",
            "--storage.path=data",
            "--cluster.listen-address=",
            f"--web.listen-address=127.0.0.1:{self.port}",
        ]

    def firing(self):
        return json.loads(get(f"{self.url}/api/v2/alerts")[1])
