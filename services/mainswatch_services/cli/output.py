"""What commands print."""

import json
import sys
from collections.abc import Iterable, Mapping

JSON_VERSION = 1


def print_json(document: Mapping[str, object]) -> None:
    """Print a command's result. One that is also a stored format brings its own version."""
    print(json.dumps({"version": JSON_VERSION, **document}, indent=1, allow_nan=False))


def print_lines(lines: Iterable[str]) -> None:
    print("\n".join(map(printable, lines)), flush=True)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


def printable(text: str) -> str:
    """Names come from the user's files, and must not steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
