"""Leaks and sensor faults as `mainswatch simulate` is told of them: in flags, or typed while it runs."""

import math
import re
import shlex
import sys
from collections.abc import Collection, Iterable
from typing import cast

from mainswatch import InputError
from mainswatch.events.findings import FaultKind
from mainswatch.tables import parse_duration
from mainswatch_simulators import Fault, Leak, Simulator

COMMANDS = "burst PIPE M3H, repair PIPE, break SENSOR KIND or mend SENSOR"


def parse_leak(text: str, start_s: float) -> Leak:
    """Read `pipe=P,at=15d,flow=20[,for=4d][,grow=2w][,position=0.5]`."""
    try:
        fields = _fields(text, required=("pipe", "at", "flow"), optional=("for", "grow", "position"))
        begin_s, end_s = _times_s(fields, start_s)
        growth_s, position = parse_duration(fields.get("grow", "0")), _number(fields.get("position", "0.5"))
        return Leak(fields["pipe"], begin_s, _number(fields["flow"]), end_s, growth_s, position)
    except InputError as error:
        raise InputError(f"--leak {text}: {error}") from None


def parse_fault(text: str, start_s: float) -> Fault:
    """Read `sensor=S,kind=stuck,at=15d[,for=4d][,size=1]`."""
    try:
        fields = _fields(text, required=("sensor", "kind", "at"), optional=("for", "size"))
        size = _number(fields["size"]) if "size" in fields else None
        return Fault(fields["sensor"], cast(FaultKind, fields["kind"]), *_times_s(fields, start_s), size)
    except InputError as error:
        raise InputError(f"--fault {text}: {error}") from None


def obey(lines: Iterable[str], simulator: Simulator) -> None:
    """Carry out typed commands. A mistake is explained and stops nothing."""
    for line in filter(None, map(str.strip, lines)):
        try:
            _carry_out(shlex.split(line), simulator)
        except ValueError as error:
            print(f"{line}: {error}", file=sys.stderr)
        else:
            print(f"{line}: done", file=sys.stderr)


def _carry_out(words: list[str], simulator: Simulator) -> None:
    match words:
        case ["burst", pipe, flow]:
            simulator.burst(pipe, _number(flow))
        case ["repair", pipe]:
            if not simulator.repair(pipe):
                raise InputError("that pipe is not leaking.")
        case ["break", sensor, kind]:
            simulator.break_sensor(sensor, cast(FaultKind, kind))
        case ["mend", sensor]:
            if not simulator.mend_sensor(sensor):
                raise InputError("no sensor of that name is broken.")
        case _:
            raise InputError(f"not a command. Type {COMMANDS}.")


def _fields(text: str, required: Collection[str], optional: Collection[str]) -> dict[str, str]:
    fields: dict[str, str] = {}
    for part in re.split(r",\s*(?=\w+=)", text):  # an id may hold a comma
        key, equals, value = part.partition("=")
        if not equals or key not in (*required, *optional) or key in fields:
            keys = ", ".join(f"{name}=" for name in (*required, *optional))
            raise InputError(f"cannot use {part!r}. Give each of {keys} at most once, parted by commas.")
        fields[key] = value.strip()
    if missing := [key for key in required if key not in fields]:
        raise InputError(f"{missing[0]}= is missing. Add it after a comma.")
    return fields


def _times_s(fields: dict[str, str], start_s: float) -> tuple[float, float]:
    begin_s = start_s + parse_duration(fields["at"])
    return begin_s, begin_s + parse_duration(fields["for"]) if "for" in fields else math.inf


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{text!r} is not a number. Write it as in 12.5.") from None
