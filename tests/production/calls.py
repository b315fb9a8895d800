"""HTTP with every header in the test's own hands."""

import base64
import http.client
import json
from contextlib import closing
from typing import NamedTuple
from urllib.parse import urlsplit


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def json(self):
        return json.loads(self.body)


def call(url, method="GET", body=None, trust=None, **headers):
    """A dict is sent as JSON. Headers are keywords, such as sec_fetch_site."""
    parts = urlsplit(url)
    assert parts.hostname == "127.0.0.1"
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    if isinstance(body, dict):
        body, headers = json.dumps(body), {"content-type": "application/json"} | headers
    if trust:
        connection = http.client.HTTPSConnection(parts.netloc, timeout=60, context=trust)
    else:
        connection = http.client.HTTPConnection(parts.netloc, timeout=60)
    with closing(connection):
        connection.request(method, url.partition(parts.netloc)[2], body, headers)
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read())


def basic(name, password):
    return "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()
