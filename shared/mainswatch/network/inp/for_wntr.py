"""Rewrites a repaired model in the part of EPANET 2.2's format that WNTR reads correctly."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from mainswatch.network.inp.repair import METRIC_FLOWS, node_section, setting
from mainswatch.network.inp.statements import LINKS, NODES, Notes, Statement, read_statements
from mainswatch.network.inp.times import hours
from mainswatch.network.model import Network
from mainswatch.network.toolkit import FOOT_M, LinkValue, Option, Project
from mainswatch.wording import clock

Words = list[str]
_PSI_PER_FOOT = 0.4333  # These are EPANET's own rounded factors.
_PER_PSI = {"PSI": 1.0, "KPA": 6.895, "BAR": 0.068948}
_SHUT = 1e12


class WntrDialect:
    """Each section's method takes a line's words and returns them rewritten, or None to drop the line."""

    def __init__(self, network: Network, project: Project) -> None:
        self.losses: dict[str, None] = {}
        """What could not be carried over, each once."""
        self._project = project
        self._source = source = read_statements(network.inp.decode(), Notes(network.name), False)
        self._nodes = {s.words[0]: node_section(s) for s in source if s.section in NODES}
        self._links = {s.words[0]: s for s in source if s.section in LINKS}
        self._curves: dict[str, list[tuple[float, float]]] = defaultdict(list)
        for curve, x, y in (s.words for s in source if s.section == "CURVES"):
            self._curves[curve].append((float(x), float(y)))
        flow_units = setting(source, "OPTIONS", "UNITS") or "GPM"
        self._flow_units = "LPS" if flow_units in ("SI", "CMS") else flow_units
        self._per_flow = 1000.0 if flow_units == "CMS" else 1.0
        self._per_pressure = self._pressure_factor(flow_units in METRIC_FLOWS)
        self._flow_curves = {
            s.words[k + 1]
            for s in source
            if s.section in ("PUMPS", "VALVES", "ENERGY")
            for k, word in enumerate(s.words[:-1])
            if k > 1 and word in ("HEAD", "GPV", "EFFICIENCY")
        }

    def statements(self) -> list[Statement]:
        rewritten = [
            Statement(0, "OPTIONS", ["UNITS", self._flow_units]),
            *self._rules(),
            *self._default_pattern(),
        ]
        for statement in self._source:
            section = node_section(statement) if statement.section in NODES else statement.section
            rewrite = getattr(self, f"_in_{section.lower()}", list)
            if section not in ("RULES", "TIMES") and (words := rewrite(statement.words)):
                rewritten.append(Statement(0, section, words, statement.comment))
        return rewritten

    def _lose(self, what: str) -> None:
        self.losses[what] = None

    def _pressure_factor(self, metric: bool) -> float:
        """WNTR knows metres with metric flows, and otherwise psi."""
        gravity = self._project.number("getoption", Option.SPECIFIC_GRAVITY)
        unit = setting(self._source, "OPTIONS", "PRESSURE") or ("METERS" if metric else "PSI")
        per_foot = {"METERS": FOOT_M, "FEET": 1.0}.get(unit) or _PSI_PER_FOOT * gravity * _PER_PSI[unit]
        if metric and gravity != 1:
            self._lose("EPANET 2.2 multiplies pressures in metres by the specific gravity, and 2.3 does not.")
        return (FOOT_M if metric else _PSI_PER_FOOT) * gravity / per_foot

    def _default_pattern(self) -> Iterator[Statement]:
        """To EPANET an undefined default pattern is a constant; to WNTR it is an error."""
        name = setting(self._source, "OPTIONS", "PATTERN") or "1"
        if name != "1" and not any(s.section == "PATTERNS" and s.words[0] == name for s in self._source):
            yield Statement(0, "PATTERNS", [name, "1"])

    def _in_junctions(self, words: Words) -> Words:
        name, elevation, demand, *pattern = _padded(words, ["", "0", "0"])
        return [name, elevation, _scaled(demand, self._per_flow), *pattern]

    def _in_reservoirs(self, words: Words) -> Words:
        return words if len(words) < 4 else [words[0], repr(float(words[1]) + float(words[2]))]

    def _in_pipes(self, words: Words) -> Words:
        if len(words) < 6:
            link = self._project.integer("getlinkindex", words[0].encode())
            sizes = (LinkValue.LENGTH, LinkValue.DIAMETER, LinkValue.ROUGHNESS)
            return words[:3] + [repr(self._project.number("getlinkvalue", link, size)) for size in sizes]
        return [*words[:6], "0", words[6]] if len(words) == 7 and words[6].isalpha() else words

    def _in_pumps(self, words: Words) -> Words:
        properties = dict(zip(words[3::2], words[4::2], strict=True))
        if "HEAD" in properties:  # as in EPANET, a curve overrules a power
            properties.pop("POWER", None)
        return words[:3] + [word for pair in properties.items() for word in pair]

    def _in_valves(self, words: Words) -> Words:
        name, start, end, diameter, kind, value, loss = _padded(words, [""] * 5 + ["0", "0"])[:7]
        if kind == "PCV":
            self._lose("positional control valves became throttle valves with the same loss at each setting.")
        value = value if kind == "GPV" else self._setting(name, value)
        return [name, start, end, diameter, kind.replace("PCV", "TCV"), value, loss]

    def _in_demands(self, words: Words) -> Words | None:
        at_junction = self._nodes[words[0]] == "JUNCTIONS"
        return [words[0], _scaled(words[1], self._per_flow), *words[2:]] if at_junction else None

    _in_emitters = _in_demands

    def _in_leakage(self, words: Words) -> None:
        if float(words[1]) or float(words[2]):
            self._lose("[LEAKAGE] was left out, so pressures will be higher.")

    def _in_curves(self, words: Words) -> Words:
        return [words[0], _scaled(words[1], self._per_flow if words[0] in self._flow_curves else 1), words[2]]

    def _in_status(self, words: Words) -> Words | None:
        ignored_by_epanet = self._links[words[0]].section == "PIPES" and not words[1].isalpha()
        return None if ignored_by_epanet else [words[0], self._setting(*words)]

    def _in_controls(self, words: Words) -> Words | None:
        if words[-1] == "DISABLED":
            self._lose("disabled controls and rules were left out.")
            return None
        action = ["LINK", words[1], self._setting(words[1], words[2])]
        if words[3] == "AT":
            seconds = int(3600 * hours(" ".join(words[5:])))
            return [*action, *words[3:5], clock(seconds % 86_400 if words[4] == "CLOCKTIME" else seconds)]
        if self._nodes[words[5]] == "RESERVOIRS":
            self._lose("controls on a reservoir's level were left out.")
            return None
        return [
            *action,
            *words[3:7],
            _scaled(words[7], self._per_pressure if self._nodes[words[5]] == "JUNCTIONS" else 1),
        ]

    def _in_options(self, words: Words) -> Words | None:
        key = words[0]
        if key in ("MINIMUM", "REQUIRED", "FLOWCHANGE"):
            return [
                *words[:-1],
                _scaled(words[-1], self._per_flow if key == "FLOWCHANGE" else self._per_pressure),
            ]
        if key in ("HTOL", "QTOL", "RQTOL") or words == ["BACKFLOW", "ALLOWED", "NO"]:
            self._lose(f"the option {' '.join(words)} was left out.")
        if key == "QUALITY" and words[1] != "TRACE" and words[-1].lower() not in ("mg/l", "ug/l"):
            return words[:2]
        settled = key in ("UNITS", "BACKFLOW", "HTOL", "QTOL", "RQTOL") or (
            key == "PRESSURE" and len(words) == 2
        )
        return None if settled else words

    def _in_quality(self, words: Words) -> Words | None:
        return self._unless_range(words, 2)

    def _in_reactions(self, words: Words) -> Words | None:
        return self._unless_range(words, 3)

    def _in_sources(self, words: Words) -> Words:
        words = words if words[1].isalpha() else [words[0], "CONCEN", *words[1:]]
        return [word for word in words if word != "*"]

    def _in_mixing(self, words: Words) -> Words | None:
        return _padded(words, ["", "", "1"]) if self._nodes[words[0]] == "TANKS" else None

    def _unless_range(self, words: Words, size: int) -> Words | None:
        if len(words) > size:
            self._lose("water quality given for ranges of ids was left out.")
        return words if len(words) == size else None

    def _rules(self) -> Iterator[Statement]:
        rules: list[list[Words]] = []
        for words in (s.words for s in self._source if s.section == "RULES"):
            if words[0] == "RULE":
                rules.append([])
            rules[-1].append(words)
        labels: set[str] = set()
        for (_, label), *clauses in rules:
            if ["DISABLED"] in clauses or not any(words[0] == "THEN" for words in clauses):
                self._lose("disabled controls and rules were left out.")
            elif any(
                w[1:3] == ["SYSTEM", "DEMAND"] or w[3:4] in (["FILLTIME"], ["DRAINTIME"]) for w in clauses
            ):
                self._lose(
                    f"rule {label} was left out: it tests the system's demand, or a time to fill or drain."
                )
            else:
                label = f"{label}~{len(labels)}" if label in labels else label
                labels.add(label)
                acting = False
                yield Statement(0, "RULES", ["RULE", label])
                for words in clauses:
                    acting = acting or words[0] == "THEN"
                    yield Statement(0, "RULES", self._action(words) if acting else self._condition(words))

    def _condition(self, words: Words) -> Words:
        if words[1] == "SYSTEM":
            return [*words[:4], clock(3600 * hours(" ".join(words[4:])))]
        quantity, value = words[3].replace("GRADE", "HEAD"), words[5]
        if quantity == "SETTING" and self._links[words[2]].section == "VALVES":
            value = self._setting(words[2], value)
        elif quantity in ("PRESSURE", "FLOW", "DEMAND") and not value.isalpha():
            value = _scaled(value, self._per_pressure if quantity == "PRESSURE" else self._per_flow)
        return [*words[:3], quantity, words[4], value]

    def _action(self, words: Words) -> Words:
        if words[0] == "PRIORITY":
            return words
        value = self._setting(words[2], words[5])
        return [*words[:3], "STATUS" if value.isalpha() else "SETTING", "IS", value]

    def _setting(self, name: str, value: str) -> str:
        link = self._links[name]
        if value.isalpha() or link.section == "PUMPS":
            return value
        if link.section == "PIPES":
            return "OPEN" if float(value) else "CLOSED"
        kind = link.words[4]
        if kind == "PCV":
            return repr(self._throttle_loss(link.words, float(value)))
        return _scaled(value, {"FCV": self._per_flow, "TCV": 1.0}.get(kind, self._per_pressure))

    def _throttle_loss(self, valve: Words, percent_open: float) -> float:
        """A PCV's loss when fully open is divided by the square of its share of the full flow."""
        inner = [point for name in valve[7:] for point in self._curves[name] if 0 < point[0] < 100]
        opening, flow = zip((0, 0), *inner, (100, 100), strict=True)
        share = min(1.0, float(np.interp(percent_open, opening, flow)) / 100)
        return min(_SHUT, float(_padded(valve, ["0"] * 7)[6]) / share**2) if share > 0 else _SHUT


def _padded(words: Words, defaults: Words) -> Words:
    return words + defaults[len(words) :]


def _scaled(number: str, factor: float) -> str:
    return number if factor == 1 else repr(float(number) * factor)
