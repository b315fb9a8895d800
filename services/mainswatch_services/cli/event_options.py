"""Events and loggers as `mainswatch simulate` is told of them: in flags, or typed while it runs."""

import math
import re
import shlex
import sys
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import cast

from mainswatch import InputError
from mainswatch.events.findings import FaultKind
from mainswatch.network import Sensor
from mainswatch.tables import make_sensor, parse_duration
from mainswatch_simulators import (
    Closure,
    Customer,
    Draw,
    Fault,
    HeadChange,
    Leak,
    Logger,
    Opening,
    SettingChange,
    Simulator,
)
from mainswatch_simulators.scenario_events import NetworkEvent

COMMANDS = "burst PIPE M3H, repair PIPE, break SENSOR KIND or mend SENSOR"
_EVENTS: dict[str, Callable[..., NetworkEvent]] = {
    event.kind: event for event in (Closure, Opening, SettingChange, HeadChange, Draw)
}
# What each kind requires and allows, besides its element and its times.
_EVENT_FIELDS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    Closure.kind: ((), ()),
    Opening.kind: ((), ()),
    SettingChange.kind: (("change",), ()),
    HeadChange.kind: (("change",), ()),
    Draw.kind: (("flow",), ()),
    Customer.kind: (("flow",), ("each", "hour")),
}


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


def parse_event(text: str, start_s: float) -> NetworkEvent:
    """Read `kind=shut,element=P,at=15d[,for=4d]`, with the fields that the kind adds."""
    try:
        named = re.search(r"(?:^|,)\s*kind=([^,]*)", text)
        kind = named[1].strip() if named else ""
        if kind not in _EVENT_FIELDS:
            raise InputError(f"give kind= as one of {', '.join(_EVENT_FIELDS)}.")
        required, optional = _EVENT_FIELDS[kind]
        fields = _fields(text, ("kind", "element", "at", *required), ("for", *optional))
        element, (begin_s, end_s) = fields["element"], _times_s(fields, start_s)
        sizes = [_number(fields[name]) for name in required]
        if kind == Customer.kind:
            hour = _number(fields["hour"]) if "hour" in fields else None
            return Customer(element, begin_s, sizes[0], end_s, parse_duration(fields.get("each", "2h")), hour)
        return _EVENTS[kind](element, begin_s, *sizes, end_s)
    except InputError as error:
        raise InputError(f"--event {text}: {error}") from None


def parse_loggers(texts: Iterable[str], sensors: Sequence[Sensor]) -> dict[str, Logger]:
    """Read each `[sensor=S,]every=15min,resolution=1psi,...`. With no sensor, it is for all pressures."""
    loggers: dict[str, Logger] = {}
    for text in texts:
        try:
            fields = _fields(
                text, (), ("sensor", "every", "resolution", "store", "drift", "barometer", "clock")
            )
            named = fields.get("sensor")
            chosen = [s for s in sensors if (s.kind == "pressure" if named is None else s.id == named)]
            if not chosen:
                raise InputError("there is no such sensor. Give sensor= an id from the sensors.")
            loggers |= {sensor.id: _logger(fields, sensor) for sensor in chosen}
        except InputError as error:
            raise InputError(f"--logger {text}: {error}") from None
    return loggers


def _logger(fields: dict[str, str], sensor: Sensor) -> Logger:
    if fields.get("store", "all") not in ("all", "changes"):
        raise InputError("give store=all or store=changes.")
    return Logger(
        interval_s=parse_duration(fields.get("every", "0")),
        resolution=_quantity(fields.get("resolution", "0"), sensor),
        on_change=fields.get("store") == "changes",
        drift_per_day=_quantity(fields.get("drift", "0"), sensor),
        barometer_m=_quantity(fields.get("barometer", "0"), sensor),
        clock_ahead_s=parse_duration(fields.get("clock", "0")),
    )


def _quantity(text: str, sensor: Sensor) -> float:
    """Return `0.1bar` in SI. A bare number is in the sensor's own unit."""
    number, *unit = re.split(r"(?<=[\d.])\s*(?![eE][-+]?\d)(?=[^\d\s.,])", text, maxsplit=1)
    scale = make_sensor(sensor.id, sensor.kind, sensor.element, unit[0]).scale if unit else sensor.scale
    return _number(number) * scale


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
