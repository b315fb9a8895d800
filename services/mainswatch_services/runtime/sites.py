"""Tells a request that another web site has made a browser send."""

import ipaddress
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def is_own_host(header: str, bound: str, allowed: Collection[str]) -> bool:
    """Say whether a Host header names this server. A foreign name may have been pointed at our address."""
    try:
        parts = urlsplit(f"//{header}")
        name = (parts.hostname or "").removesuffix(".")
        if parts.netloc != header or "@" in header or parts.port == 0:
            return False
        if is_loopback(name) or name in allowed or name == bound.lower():
            return True
        # Probes and scrapers come by a pod's own address, and no site can borrow an address as it can a name.
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return not is_loopback(bound)


def is_cross_site(method: str, headers: Headers) -> bool:
    """Browsers say where a request comes from; other programs send neither header. Links are welcome."""
    if site := headers.get("sec-fetch-site"):
        followed_link = method == "GET" and headers.get("sec-fetch-dest") == "document"
        return site not in ("same-origin", "none") and not followed_link
    origin = headers.get("origin")
    return origin is not None and origin.partition("://")[2].lower() != headers.get("host", "?").lower()
