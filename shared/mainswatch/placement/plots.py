"""The map of a placement, and its curves of scores."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mainswatch.influence import FaultMatrix
from mainswatch.network import Network
from mainswatch.placement.curve import ScoreCurves
from mainswatch.placement.geojson import move_shapes, pipe_shapes, sensor_shapes
from mainswatch.placement.plan import Placement
from mainswatch.placement.redeployment import Redeployment
from mainswatch.wording import counted

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
_BLUE, _SKY, _ORANGE, _RED, _GREEN = "#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#009E73"
_PIPE_STYLES = {
    "pipe with its own signature": (_BLUE, "solid"),
    "in a set of 2 to 5": (_SKY, "solid"),
    "in a larger set": (_ORANGE, "solid"),
    "unseen": (_RED, "dotted"),
}
_SENSOR_STYLES = {"installed": ("s", "white"), "new": ("o", "black"), "failed": ("X", _RED)}
_PANELS = {
    "detected": "Failures detected",
    "pairs_told_apart": "Pairs told apart",
    "signatures": "Distinct signatures",
    "largest_set_pipes": "Largest confused set (pipes)",
}


def draw_map(network: Network, matrix: FaultMatrix, answer: Placement | Redeployment, path: Path) -> None:
    figure = Figure(figsize=(9, 8), layout="constrained")
    axes = figure.subplots()
    _draw_pipes(axes, network, matrix, answer)
    sensors = list(sensor_shapes(network, answer))
    size = np.clip(2500 / max(len(sensors), 1), 2, 36)
    for status, (marker, colour) in _SENSOR_STYLES.items():
        if points := [xy[0] for xy, properties in sensors if properties["status"] == status]:
            x, y = np.transpose(points)
            label = f"{status} sensor"
            axes.scatter(x, y, size, colour, marker=marker, ec="black", lw=0.6, label=label, zorder=3)
    for (start, end), move in move_shapes(network, answer):
        arrow = {"arrowstyle": "->", "color": _GREEN, "linewidth": 1.5}
        axes.annotate(str(move["order"]), end, start, arrowprops=arrow, weight="bold", color=_GREEN)
    axes.set_title(f"{network.name}: {counted(len(answer.sensors), 'sensor')}", parse_math=False)
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale()
    axes.set_axis_off()
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=140)


def _draw_pipes(axes: Axes, network: Network, matrix: FaultMatrix, answer: Placement | Redeployment) -> None:
    lines: list[list[np.ndarray]] = [[] for _ in _PIPE_STYLES]
    for points, pipe in pipe_shapes(network, matrix, answer):
        lines[(pipe["set_pipes"] > 1) + (pipe["set_pipes"] > 5) if pipe["seen"] else -1].append(points)
    for own, (label, (colour, style)) in zip(lines, _PIPE_STYLES.items(), strict=True):
        if own:
            axes.add_collection(LineCollection(own, colors=colour, linestyles=style, lw=1.2, label=label))


def draw_curves(curves: ScoreCurves, answer: Placement | Redeployment, path: Path) -> None:
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    panels = dict(_PANELS)
    if answer.scores.located is not None:
        del panels["signatures"]
        panels = {"located": "Leaks placed within 300 m (estimated)", **panels}
    for axes, (score, title) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        for label, curve, colour, style in (
            ("greedy test cover", curves.test_cover, _BLUE, "solid"),
            ("greedy set cover", curves.set_cover, _ORANGE, "dashed"),
        ):
            values = np.array([getattr(scores, score) for scores in curve.values()], dtype=float)
            axes.plot(list(curve), values, color=colour, linestyle=style, label=label)
        axes.plot(len(answer.sensors), getattr(answer.scores, score), "k*", ms=10, label="this placement")
        axes.set(title=title, xlabel="Sensors", yscale="log" if score == "largest_set_pipes" else "linear")
        axes.xaxis.get_major_locator().set_params(integer=True)
        if score in ("located", "detected", "pairs_told_apart"):
            axes.yaxis.set_major_formatter(PercentFormatter(1.0))
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=120)
