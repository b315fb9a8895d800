"""The one HTTP server of a process: health, readiness and metrics, and the routes that services add."""

import errno
import socket
import threading
from collections.abc import Callable

import uvicorn
from fastapi import FastAPI, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from mainswatch import InputError, __version__

USUAL_PORT = 8080

Problems = Callable[[], dict[str, str]]


def make_app(metrics: CollectorRegistry, dead: Problems, unready: Problems) -> FastAPI:
    # FastAPI's own pages of documentation load their scripts from the internet.
    app = FastAPI(title="Mainswatch", version=__version__, docs_url=None, redoc_url=None)

    @app.get("/healthz", tags=["process"], responses={503: {"description": "Restart the process"}})
    async def health() -> JSONResponse:
        """Whether the process is alive. It is, even while it waits for the broker or the store."""
        return _verdict(dead())

    @app.get("/readyz", tags=["process"], responses={503: {"description": "Not ready, and why"}})
    async def readiness() -> JSONResponse:
        """Whether every service is subscribed and able to work."""
        return _verdict(dead() | unready())

    @app.get("/metrics", tags=["process"], response_class=Response)
    def prometheus_metrics() -> Response:
        """Metrics in Prometheus's text format."""
        return Response(generate_latest(metrics), media_type=CONTENT_TYPE_LATEST)

    return app


def _verdict(problems: dict[str, str]) -> JSONResponse:
    return JSONResponse(
        {"status": "failing" if problems else "ok", "problems": problems}, 503 if problems else 200
    )


class WebServer:
    """Takes its port at once, so that a clash is found before anything else starts."""

    def __init__(self, app: FastAPI, host: str, port: int | None) -> None:
        self._socket = _listen(host, port)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._socket.getsockname()[1]}"
        self._server = uvicorn.Server(
            uvicorn.Config(
                app,
                log_config=None,
                access_log=False,
                server_header=False,
                ws="none",
                timeout_graceful_shutdown=2,
            )
        )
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
