"""The console's own files. The browser may run nothing else, and fetch only tiles from elsewhere."""

from collections.abc import Iterable
from pathlib import Path
from urllib.parse import urlsplit

from fastapi import FastAPI, HTTPException, Response

STATIC = Path(__file__).with_name("static")
# Not from the system's table, which on some machines calls a script plain text.
TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


def add_pages(app: FastAPI, tiles: Iterable[str]) -> None:
    servers = sorted({f"{url.scheme}://{url.netloc}" for url in map(urlsplit, tiles)})
    policy = [
        "default-src 'none'",
        "script-src 'self'",
        "style-src 'self'",
        "connect-src 'self'",
        " ".join(["img-src 'self'", *servers]),
        "base-uri 'none'",
        "form-action 'none'",
        "frame-ancestors 'none'",
        "require-trusted-types-for 'script'",
    ]
    headers = {"Content-Security-Policy": "; ".join(policy)}
    files = {path.relative_to(STATIC).as_posix(): path for path in STATIC.rglob("*") if path.suffix in TYPES}

    @app.get("/static/{name:path}", include_in_schema=False)
    def static_file(name: str) -> Response:
        if name not in files:
            raise HTTPException(404, "No such file.")
        return Response(files[name].read_bytes(), headers=headers, media_type=TYPES[files[name].suffix])

    @app.get("/", include_in_schema=False)
    def console() -> Response:
        return static_file("index.html")

    @app.get("/docs", include_in_schema=False)
    def reference() -> Response:
        return static_file("reference.html")
