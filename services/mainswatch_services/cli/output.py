"""What commands print."""

import json
import sys
from collections.abc import Iterable


def print_json(document: object) -> None:
    print(json.dumps(document, indent=1, allow_nan=False))


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
