"""Hears what EPANET would write to its report file."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

from mainswatch.network.toolkit import Project

_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)


@contextmanager
def epanet_messages(project: Project) -> Iterator[list[str]]:
    """Yield a list that grows by each line that EPANET reports."""
    lines: list[str] = []
    callback = _CALLBACK(lambda _data, _project, line: lines.append(line.decode(errors="replace").strip()))
    project.call("setreportcallback", callback)
    project.call("setreport", b"MESSAGES YES")
    try:
        yield lines
    finally:
        project.call("setreport", b"MESSAGES NO")
        project.call("setreportcallback", None)
