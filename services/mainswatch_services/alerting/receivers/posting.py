"""An HTTP POST of JSON. A path or a query may be a secret, so errors name only the host."""

import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.parse import urlsplit
from urllib.request import HTTPRedirectHandler, HTTPSHandler, Request, build_opener

from mainswatch import __version__
from mainswatch_services.alerting.receivers.base import TIMEOUT_S, Undelivered

HEADERS = {"Content-Type": "application/json", "User-Agent": f"mainswatch/{__version__}"}


class _NoRedirects(HTTPRedirectHandler):
    """Following one would turn the POST into a GET, whose success would pass for a delivery."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


@dataclass(frozen=True)
class Endpoint:
    url: str = field(repr=False)
    trust: ssl.SSLContext

    def post(self, body: bytes, headers: Mapping[str, str]) -> None:
        host = urlsplit(self.url).netloc
        opener = build_opener(HTTPSHandler(context=self.trust), _NoRedirects)
        try:
            opener.open(Request(self.url, body, {**HEADERS, **headers}), timeout=TIMEOUT_S).close()
        except HTTPError as error:
            error.close()
            asked = error.headers.get("Retry-After", "")
            raise Undelivered(
                f"{host} answered {error.code}", float(asked) if asked.isdecimal() else 0
            ) from None
        except (OSError, HTTPException) as error:
            raise Undelivered(f"{host}: {error.reason if isinstance(error, URLError) else error}") from None
