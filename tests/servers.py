"""Real servers on free loopback ports, which a test can stop, kill and start again.

with Mosquitto(tmp_path) as broker, Influx(tmp_path) as influx:
    ...  # broker.url, influx.url("database")
"""

import getpass
import json
import os
import secrets
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import time
import urllib.error
import urllib.request
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from urllib.parse import urlencode

import pytest

from mainswatch.bus import Broker


def wait_for(condition, timeout_s=60):
    """Return the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {timeout_s} s"
        time.sleep(0.03)
    return value


def free_port():
    """Below the range from which the system hands out ports, where any new connection could take it."""
    while True:
        port = 12_000 + secrets.randbelow(20_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def get(url):
    """Return the status and the text of an answer."""
    try:
        with urllib.request.urlopen(url, timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def program(name, package):
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/usr/local/sbin"]))
    return found or pytest.skip(f"{name} is missing: install Debian's {package} package")


def certificate(folder):
    """Return a self-signed certificate for 127.0.0.1, and its key."""
    cert, key = folder / "cert.pem", folder / "key.pem"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=test"
    command = [program("openssl", "openssl"), *options.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, "-out", cert, "-keyout", key], check=True, capture_output=True)
    return cert, key


class Server:
    """A process that listens on `port`, and writes its output to `log`."""

    command = ()
    environment = None
    start_timeout_s = 180  # nine services may be starting beside the other test worker

    def __init__(self, folder):
        self.folder = folder / f"{type(self).__name__.lower()}-{uuid.uuid4().hex[:6]}"
        self.folder.mkdir(parents=True)
        self.log = self.folder / "output.log"
        self.port = free_port()
        self.process = None

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                self.command, stdout=log, stderr=log, cwd=self.folder, env=self.environment
            )
        try:
            wait_for(lambda: self.process.poll() is not None or self.answers(), self.start_timeout_s)
            assert self.process.poll() is None, self.log.read_text()
        except BaseException:
            self.kill()
            raise
        return self

    def answers(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self, how=signal.SIGTERM):
        """Return the exit status."""
        self.process.send_signal(how)
        return self.process.wait(60)

    def kill(self):
        return self.stop(signal.SIGKILL)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


def start_together(stack, servers):
    """Start slow starters side by side, and have the ExitStack end them."""
    with ThreadPoolExecutor(16) as pool:
        starts = [pool.submit(stack.enter_context, server) for server in servers]
    for start in starts:
        start.result()


class Mosquitto(Server):
    """With Mosquitto's defaults, unless `lines` of configuration say otherwise."""

    def __init__(self, folder, *lines, users=None, tls=None):
        super().__init__(folder)
        self.command = [program("mosquitto", "mosquitto"), "-c", "mosquitto.conf"]
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", *lines]
        if users:
            passwords = self.folder / "passwords"
            passwords.write_text("".join(f"{user}:{password}\n" for user, password in users.items()))
            subprocess.run([program("mosquitto_passwd", "mosquitto"), "-U", passwords], check=True)
        lines.append("password_file passwords" if users else "allow_anonymous true")
        if tls:
            lines += [f"certfile {tls[0]}", f"keyfile {tls[1]}"]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        self.url = f"{'mqtts' if tls else 'mqtt'}://127.0.0.1:{self.port}"
        self.broker = Broker.from_url(self.url)


class Influx(Server):
    """`settings` are InfluxDB's own variables without their prefix, such as HTTP_MAX_ROW_LIMIT=100."""

    def __init__(self, folder, tls=None, **settings):
        super().__init__(folder)
        self.command = [program("influxd", "influxdb"), "run", "-config", os.devnull]
        self._trust = ssl.create_default_context(cafile=tls[0]) if tls else None
        settings = {
            "REPORTING_DISABLED": "true",
            "BIND_ADDRESS": f"127.0.0.1:{free_port()}",
            "HTTP_BIND_ADDRESS": f"127.0.0.1:{self.port}",
            "HTTP_LOG_ENABLED": "false",
            "DATA_QUERY_LOG_ENABLED": "false",
            "MONITOR_STORE_ENABLED": "false",
            "META_DIR": self.folder / "meta",
            "DATA_DIR": self.folder / "data",
            "DATA_WAL_DIR": self.folder / "wal",
        } | settings
        if tls:
            settings |= {
                "HTTP_HTTPS_ENABLED": "true",
                "HTTP_HTTPS_CERTIFICATE": tls[0],
                "HTTP_HTTPS_PRIVATE_KEY": tls[1],
            }
        self.environment = os.environ | {f"INFLUXDB_{name}": str(value) for name, value in settings.items()}

    def url(self, database=None):
        """Return the address of a database: by default a new one, which the first write makes."""
        return f"influxdb{'s' if self._trust else ''}://127.0.0.1:{self.port}/{database or uuid.uuid4().hex}"

    def query(self, text, database="", **credentials):
        """Ask without the code under test, and return the series."""
        address = f"http{'s' if self._trust else ''}://127.0.0.1:{self.port}/query"
        form = urlencode({"q": text, "db": database, **credentials}).encode()
        with urllib.request.urlopen(address, form, timeout=30, context=self._trust) as response:
            return json.load(response)["results"][0].get("series", [])


class Mainswatch(Server):
    """`mainswatch run` with these arguments, as a process of its own. It has started once it is ready."""

    def __init__(self, folder, *arguments, module="mainswatch_services", **variables):
        super().__init__(folder)
        self.command = [sys.executable, "-m", module, "run", *map(str, arguments), "--port", str(self.port)]
        self.environment = os.environ | variables
        self.url = f"http://127.0.0.1:{self.port}"

    def answers(self):
        try:
            return get(f"{self.url}/readyz")[0] == 200
        except OSError:
            return False

    def report(self, network):
        return json.loads(get(f"{self.url}/api/v1/networks/{network}/report")[1])
