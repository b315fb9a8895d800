"""A thin binding to the EPANET 2.3 library.

The library is opened by its path, not through owa-epanet's own wrapper: that one breaks once WNTR has
loaded its EPANET 2.2, which has the same file name, and it cannot fill a NumPy array.
"""

import ctypes
import os
import tempfile
import threading
import weakref
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from mainswatch.arrays import Floats

FOOT_M = 0.3048
NODE_COUNT, LINK_COUNT, PATTERN_COUNT, CONTROL_COUNT, RULE_COUNT = 0, 2, 3, 5, 6


class NodeValue(IntEnum):
    ELEVATION = 0
    PATTERN = 2
    EMITTER = 3
    TANK_LEVEL = 8
    HEAD = 10
    TANK_DIAMETER = 17
    VOLUME_CURVE = 19
    MIN_LEVEL = 20
    MAX_LEVEL = 21
    EMITTER_FLOW = 29
    LEAKAGE_FLOW = 30
    DEMAND_FLOW = 31
    FULL_DEMAND = 32


class LinkValue(IntEnum):
    DIAMETER = 0
    LENGTH = 1
    ROUGHNESS = 2
    MINOR_LOSS = 3
    INITIAL_STATUS = 4
    INITIAL_SETTING = 5
    FLOW = 8
    STATUS = 11
    SETTING = 12
    PATTERN = 15
    PUMP_STATE = 16
    PUMP_POWER = 18
    PUMP_CURVE = 19
    IN_CONTROL = 23
    GPV_CURVE = 24
    LEAK_AREA = 26


class Time(IntEnum):
    DURATION = 0
    HYDRAULIC_STEP = 1
    PATTERN_STEP = 3
    PATTERN_START = 4
    REPORT_STEP = 5
    REPORT_START = 6
    RULE_STEP = 7
    START_CLOCK = 10
    NOW = 11


class Option(IntEnum):
    TRIALS = 0
    ACCURACY = 1
    EMITTER_EXPONENT = 3
    DEMAND_MULTIPLIER = 4
    HEAD_LOSS_FORMULA = 7
    SPECIFIC_GRAVITY = 12
    VISCOSITY = 13
    UNBALANCED = 14
    DEFAULT_PATTERN = 23
    EMITTER_BACKFLOW = 24
    PRESSURE_UNITS = 25


class EpanetError(Exception):
    """EPANET refused. `report` holds what it wrote of the causes."""

    def __init__(self, code: int, report: str = "") -> None:
        message = ctypes.create_string_buffer(256)
        _library().EN_geterror(code, message, 255)
        super().__init__(message.value.decode())
        self.code = code
        self.report = report


@dataclass(frozen=True)
class Units:
    """What one of the model's own units is in SI."""

    flow_m3s: float
    length_m: float
    diameter_m: float


# EPANET's own rounded factors, in the order of its flow units, so that continuity holds exactly in SI.
_PER_CFS = (1.0, 448.831, 0.64632, 0.5382, 1.9837, 28.317, 1699.0, 2.4466, 101.94, 2446.6, 0.028317)
_FIRST_METRIC = 5
_ONE_KILOWATT = b"[JUNCTIONS]\nj 0\n[RESERVOIRS]\nr 0\n[PUMPS]\np r j POWER 1\n[OPTIONS]\nUNITS LPS\n"
_OPENING = threading.Lock()  # EPANET's parser uses strtok


@cache
def _library() -> ctypes.CDLL:
    folder = Path(str(distribution("owa-epanet").locate_file("epanet")))
    return ctypes.CDLL(str(next(folder.glob("*epanet2.*"))))


@cache
def _kilowatt_as_read() -> float:
    """EPANET 2.3.5 converts a pump's kW to horsepower twice, which 2.2 did not and a later one may not."""
    return float(Project(_ONE_KILOWATT).link_values(LinkValue.PUMP_POWER)[0])


def _delete(handle: ctypes.c_void_p) -> None:
    _library().EN_deleteproject(handle)
    handle.value = None


class Project:
    """One open model, in the model's own units. Arrays and `set_*` count from 0; raw calls from 1."""

    def __init__(self, inp: bytes) -> None:
        self._handle = ctypes.c_void_p()
        library = _library()
        with _OPENING, tempfile.TemporaryDirectory(prefix="mainswatch-") as folder:
            model, report = Path(folder, "model.inp"), Path(folder, "report.txt")
            model.write_bytes(inp)
            library.EN_createproject(ctypes.byref(self._handle))
            self.close = weakref.finalize(self, _delete, self._handle)
            code = library.EN_open(self._handle, os.fsencode(model), os.fsencode(report), b"")
            if code > 100:
                library.EN_close(self._handle)
                raise EpanetError(code, report.read_text(errors="replace") if report.exists() else "")
        # The report file stays open, so a long run must not write to it.
        self.call("setstatusreport", 0)
        self.call("setreport", b"MESSAGES NO")
        self.node_count = self.integer("getcount", NODE_COUNT)
        self.link_count = self.integer("getcount", LINK_COUNT)
        flow_units = self.integer("getflowunits")
        metric = flow_units >= _FIRST_METRIC
        self.units = Units(
            flow_m3s=FOOT_M**3 / _PER_CFS[flow_units],
            length_m=1.0 if metric else FOOT_M,
            diameter_m=0.001 if metric else 0.0254,
        )
        if metric and inp != _ONE_KILOWATT:
            power = self.link_values(LinkValue.PUMP_POWER)
            for pump in np.flatnonzero(power).tolist():
                self.set_link(pump, LinkValue.PUMP_POWER, power[pump] / _kilowatt_as_read())

    def call(self, function: str, *arguments: object) -> int:
        """Call `EN_<function>`, and return its warning code, or 0. Python floats pass as doubles."""
        if not self._handle:
            raise ValueError("The EPANET project is closed.")
        converted = [ctypes.c_double(a) if isinstance(a, float) else a for a in arguments]
        code: int = getattr(_library(), f"EN_{function}")(self._handle, *converted)
        if code > 100:
            raise EpanetError(code)
        return code

    def integer(self, function: str, *arguments: object) -> int:
        """Call a function whose last argument receives an int or a long."""
        result = ctypes.c_long() if function in {"gettimeparam", "runH", "nextH"} else ctypes.c_int()
        self.call(function, *arguments, ctypes.byref(result))
        return result.value

    def number(self, function: str, *arguments: object) -> float:
        """Call a function whose last argument receives a double."""
        result = ctypes.c_double()
        self.call(function, *arguments, ctypes.byref(result))
        return result.value

    def text(self, function: str, *arguments: object) -> bytes:
        result = ctypes.create_string_buffer(256)
        self.call(function, *arguments, result)
        return result.value

    def curve(self, index: int) -> Floats:
        """Return the points of a curve, by EPANET's number for it; none for 0."""
        points, x = [], ctypes.c_double()
        for point in range(self.integer("getcurvelen", index) if index else 0):
            y = self.number("getcurvevalue", index, point + 1, ctypes.byref(x))
            points.append((x.value, y))
        return np.array(points).reshape(-1, 2)

    def node_values(self, what: NodeValue) -> Floats:
        return self._values("getnodevalues", what, self.node_count)

    def link_values(self, what: LinkValue) -> Floats:
        return self._values("getlinkvalues", what, self.link_count)

    def set_node(self, node: int, what: NodeValue, value: float) -> None:
        self.call("setnodevalue", int(node) + 1, what, float(value))

    def set_link(self, link: int, what: LinkValue, value: float) -> None:
        self.call("setlinkvalue", int(link) + 1, what, float(value))

    def set_time(self, what: Time, seconds: int) -> None:
        self.call("settimeparam", what, ctypes.c_long(seconds))

    def _values(self, function: str, what: int, count: int) -> Floats:
        values = np.empty(count)
        self.call(function, what, ctypes.c_void_p(values.ctypes.data))
        return values
