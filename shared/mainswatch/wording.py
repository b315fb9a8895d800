"""Phrases that many messages share."""

import difflib
from collections.abc import Collection, Sequence


def listed(noun: str, names: Sequence[str], most: int = 5) -> str:
    """Return `junction J1`, or `7 junctions (J1, J2, J3, J4, J5, …)`."""
    if len(names) == 1:
        return f"{noun} {names[0]}"
    return f"{len(names):,} {noun}s ({', '.join(names[:most])}{', …' * (len(names) > most)})"


def clock(seconds: float) -> str:
    """Return a length of time as EPANET writes it: `27:00:00`."""
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def unknown(kind: str, name: str, known: Collection[str]) -> str:
    near = difflib.get_close_matches(str(name), known, n=1)
    fix = f'Did you mean "{near[0]}"?' if near else f"Give the id of a {kind}."
    return f'The model has no {kind} "{name}". {fix}'
