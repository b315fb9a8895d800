"""The names of the topics. In a subscription, `ANY` stands for every network or gateway."""

import re

from mainswatch.errors import InputError

ANY = "+"


def readings(network: str, gateway: str) -> str:
    return f"mainswatch/{network}/readings/{gateway}"


def confirmations(network: str, gateway: str) -> str:
    """Where ingest lists the ids of a gateway's messages that it need not keep any longer."""
    return f"mainswatch/{network}/confirmations/{gateway}"


def rejects(network: str, gateway: str) -> str:
    return f"mainswatch/{network}/rejects/{gateway}"


def events(network: str, kind: str) -> str:
    return f"mainswatch/{network}/events/{kind}"


def checked_name(name: str) -> str:
    """Return a network's or a gateway's name, if it is safe in a topic, a URL and a file name."""
    if not re.fullmatch(r"\w[\w.-]{0,63}", name):
        raise InputError(
            f"{name!r} cannot be part of a topic. Use up to 64 letters, digits, '_', '-' and '.', "
            "and start with a letter or a digit."
        )
    return name


def checked_filter(text: str) -> str:
    """Return a topic to subscribe to, if its wildcards are where MQTT allows them."""
    if not text or not re.fullmatch(r"((\+|[^+#/\0]*)/)*(\+|#|[^+#/\0]*)", text):
        raise InputError(
            f"{text!r} is not a topic. '+' stands for one whole level, and '#' for all the last."
        )
    return text
