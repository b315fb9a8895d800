"""Webhooks, generic and in Slack's format, signed as the Standard Webhooks specification lays down."""

import base64
import hmac
import html
import json
import time
from dataclasses import dataclass

from mainswatch_services.alerting.notification import Notification
from mainswatch_services.alerting.receivers.base import Receiver
from mainswatch_services.alerting.receivers.posting import Endpoint

SLACK_HEADER, SLACK_SECTION = 150, 3000
"""The most characters that Slack takes in these blocks."""


@dataclass(frozen=True, repr=False)
class Webhook(Receiver):
    endpoint: Endpoint
    secret: bytes | None

    def send(self, notification: Notification) -> None:
        body, key, stamp = self.body(notification).encode(), notification.key, str(int(time.time()))
        headers = {"Idempotency-Key": key, "Webhook-Id": key, "Webhook-Timestamp": stamp}
        if self.secret:
            signature = hmac.digest(self.secret, f"{key}.{stamp}.".encode() + body, "sha256")
            headers["Webhook-Signature"] = "v1," + base64.b64encode(signature).decode()
        self.endpoint.post(body, headers)

    def body(self, notification: Notification) -> str:
        return notification.model_dump_json()


class Slack(Webhook):
    def body(self, notification: Notification) -> str:
        blocks = [
            {"type": "header", "text": _plain(notification.title, SLACK_HEADER)},
            {"type": "section", "text": _plain(notification.text, SLACK_SECTION)},
        ]
        if notification.link:
            link = f"<{html.escape(notification.link, quote=False)}|Open the console>"
            blocks.append({"type": "section", "text": {"type": "mrkdwn", "text": link}})
        preview = _escaped(notification.title, SLACK_SECTION)
        return json.dumps({"text": preview, "mrkdwn": False, "unfurl_links": False, "blocks": blocks})


def _plain(text: str, most: int) -> dict[str, object]:
    return {"type": "plain_text", "text": _escaped(text, most), "emoji": False}


def _escaped(text: str, most: int) -> str:
    """Slack reads `<!channel>` as a call to everyone, and `<address|words>` as a link."""
    escaped = html.escape(text, quote=False)
    if len(escaped) <= most:
        return escaped
    cut = escaped[: most - 1]
    return (cut[: cut.rfind("&")] if cut.rfind("&") > cut.rfind(";") else cut) + "…"
