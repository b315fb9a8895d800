"""Holds links to what an operator has done, whatever the model's controls, rules and patterns say."""

import ctypes
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

from mainswatch.network import LinkKind, Network
from mainswatch.network.toolkit import CONTROL_COUNT, LinkValue, Project

CLOSED = 2
"""By a control, unlike the states in which EPANET itself shuts a link for a while."""
_LEAST_SETTING = 1e-6  # EPANET reports 0 for a link that has no setting


class Command(NamedTuple):
    """What a link was last told to do. The setting is in the model's units, and 0 where it has none."""

    is_open: bool
    setting: float = 0.0


def read_command(project: Project, link: int, kind: int) -> Command:
    is_open = project.number("getlinkvalue", link + 1, LinkValue.PUMP_STATE) != CLOSED
    if kind <= LinkKind.PIPE or kind == LinkKind.GPV or (kind == LinkKind.PUMP and not is_open):
        return Command(is_open)
    setting = project.number("getlinkvalue", link + 1, LinkValue.SETTING)
    return Command(is_open or setting != 0, setting)


def write_command(project: Project, link: int, command: Command) -> None:
    if command.setting:
        project.set_link(link, LinkValue.SETTING, command.setting)
    else:
        project.set_link(link, LinkValue.STATUS, command.is_open)


class LinkOverrides:
    """Keeps the model's own command for each overridden link, and returns to it afterwards."""

    def __init__(self, project: Project, network: Network) -> None:
        self._project, self._network = project, network
        self._statuses: Mapping[int, bool] = {}
        self._offsets: Mapping[int, float] = {}
        self._modelled: dict[int, Command] = {}
        self._written: dict[int, Command] = {}

    @property
    def links(self) -> list[int]:
        return list(self._modelled)

    def hold(self, statuses: Mapping[int, bool], offsets: Mapping[int, float]) -> None:
        """From now on keep these links open or shut, and add these offsets to the model's settings."""
        self._note_commands()
        self._statuses, self._offsets = statuses, offsets
        wanted = statuses.keys() | offsets.keys()
        for link in self._modelled.keys() - wanted:
            write_command(self._project, link, self._modelled.pop(link))
            del self._written[link]
        for link in wanted - self._modelled.keys():
            self._modelled[link] = self._read(link)
        self._write()

    def solved(self, solve: Callable[[], int]) -> int:
        """Call `solve`, and again if a control or a pattern undid an override. Return its last result."""
        result = solve()
        if not self._note_commands():
            return result
        self._write()
        with self._uncontrolled():
            return solve()

    def _note_commands(self) -> bool:
        """Take a command that differs from the one written for the model's, and say whether any did."""
        changed = {link: now for link, then in self._written.items() if (now := self._read(link)) != then}
        self._modelled |= changed
        return bool(changed)

    def _write(self) -> None:
        for link, command in self._modelled.items():
            if self._statuses.get(link, command.is_open) != command.is_open:
                command = Command(self._statuses[link])
            elif command.setting:
                command = Command(True, max(command.setting + self._offsets.get(link, 0.0), _LEAST_SETTING))
            if command != self._read(link):
                write_command(self._project, link, command)
            self._written[link] = self._read(link)

    def _read(self, link: int) -> Command:
        return read_command(self._project, link, self._network.link_kind[link])

    @contextmanager
    def _uncontrolled(self) -> Iterator[None]:
        """Suspend the simple controls and speed patterns of the overridden links. Rules act between steps."""
        project = self._project
        controls = [control for control, link in self._controlled_links.items() if link in self._modelled]
        patterns = {
            link: project.number("getlinkvalue", link + 1, LinkValue.PATTERN)
            for link in self._modelled
            if self._network.link_kind[link] == LinkKind.PUMP
        }
        for control in controls:
            project.call("setcontrolenabled", control, 0)
        for pump in patterns:
            project.set_link(pump, LinkValue.PATTERN, 0)
        yield
        for control in controls:
            project.call("setcontrolenabled", control, 1)
        for pump, pattern in patterns.items():
            project.set_link(pump, LinkValue.PATTERN, pattern)

    @cached_property
    def _controlled_links(self) -> dict[int, int]:
        """The link of each enabled control, by EPANET's number for the control."""
        kind, link, setting, node = ctypes.c_int(), ctypes.c_int(), ctypes.c_double(), ctypes.c_int()
        links = {}
        for control in range(1, self._project.integer("getcount", CONTROL_COUNT) + 1):
            if self._project.integer("getcontrolenabled", control):
                results = ctypes.byref(kind), ctypes.byref(link), ctypes.byref(setting), ctypes.byref(node)
                self._project.number("getcontrol", control, *results)
                links[control] = link.value - 1
        return links
