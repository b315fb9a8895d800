"""The one HTTP server of a process: health, readiness and metrics, and the routes that services add."""

import errno
import logging
import socket
import ssl
import threading
from collections.abc import Callable

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from mainswatch import InputError, __version__
from mainswatch_services.runtime.guard import Guard
from mainswatch_services.runtime.settings import Settings

log = logging.getLogger(__name__)

USUAL_PORT = 8080

Problems = Callable[[], dict[str, str]]


def make_app(metrics: CollectorRegistry, dead: Problems, unready: Problems) -> FastAPI:
    # FastAPI's own pages of documentation load their scripts from the internet.
    app = FastAPI(title="Mainswatch", version=__version__, docs_url=None, redoc_url=None)

    @app.get("/healthz", tags=["process"], responses={503: {"description": "Restart the process"}})
    async def health(request: Request) -> JSONResponse:
        """Whether the process is alive. It is, even while it waits for the broker or the store."""
        return _verdict(dead(), request)

    @app.get("/readyz", tags=["process"], responses={503: {"description": "Not ready, and why"}})
    async def readiness(request: Request) -> JSONResponse:
        """Whether every service is subscribed and able to work."""
        return _verdict(dead() | unready(), request)

    @app.get("/metrics", tags=["process"], response_class=Response)
    def prometheus_metrics() -> Response:
        """Metrics in Prometheus's text format."""
        return Response(generate_latest(metrics), media_type=CONTENT_TYPE_LATEST)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> JSONResponse:
        # FastAPI's own answer repeats the input, which may be huge or not JSON at all.
        faults = [{key: fault[key] for key in ("loc", "msg", "type")} for fault in error.errors()[:20]]
        return JSONResponse({"detail": faults}, 422)

    @app.exception_handler(OSError)
    async def unavailable(request: Request, error: OSError) -> JSONResponse:
        log.error("A request failed: %s", error, extra={"route": request.scope["path"][:200]})
        return JSONResponse({"detail": f"{error}. Try again."}, 503, {"Retry-After": "5"})

    return app


def _verdict(problems: dict[str, str], request: Request) -> JSONResponse:
    """The reasons name hosts and files, so a stranger gets only the status."""
    shown = problems if request.state.role else {}
    return JSONResponse(
        {"status": "failing" if problems else "ok", "problems": shown}, 503 if problems else 200
    )


class WebServer:
    """Takes its port at once, so that a clash is found before anything else starts."""

    def __init__(self, app: FastAPI, settings: Settings) -> None:
        _check_certificate(settings)
        self._server = uvicorn.Server(
            uvicorn.Config(
                Guard(app, settings),
                log_config=None,
                access_log=False,
                server_header=False,
                ws="none",
                timeout_graceful_shutdown=2,
                forwarded_allow_ips=settings.trusted_proxies.replace(",", " ").split(),
                ssl_certfile=settings.tls_cert_file,
                ssl_keyfile=settings.tls_key_file,
            )
        )
        self._socket = _listen(settings.host, settings.port)
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        self.url = f"{'https' if settings.tls_cert_file else 'http'}://{host}:{self._socket.getsockname()[1]}"
        self._thread = threading.Thread(
            target=self._server.run, args=([self._socket],), name="http", daemon=True
        )

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._server.should_exit = True
        if self._thread.is_alive():
            self._thread.join()
        self._socket.close()


def _check_certificate(settings: Settings) -> None:
    """uvicorn would find a bad one only later, in its own thread."""
    if settings.tls_cert_file or settings.tls_key_file:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(
                settings.tls_cert_file or "", settings.tls_key_file, password=""
            )
        except OSError as error:
            raise InputError(
                f"tls_cert_file {settings.tls_cert_file}, tls_key_file {settings.tls_key_file}: "
                f"{error.strerror}. HTTPS needs a certificate and its unencrypted key, as PEM files."
            ) from None


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, USUAL_PORT if port is None else port), family=family)
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return _listen(host, 0)
        raise InputError(f"Cannot serve on {host}:{port}: {error.strerror}. Choose another --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
