"""The map of a plan."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from shapely.plotting import patch_from_polygon

from mainswatch.seismic.gis.features import margin_m, nearby_hazards
from mainswatch.seismic.gis.layers import Shapes
from mainswatch.seismic.gis.study import Study
from mainswatch.seismic.result import Plan
from mainswatch.wording import counted

_CUSTOMERS = {
    "safe": ("Customer, safe", "o", "white"),
    "planned": ("Customer, connected by the plan", "o", "#e7298a"),
    "cut off": ("Customer, cut off", "X", "red"),
}


def draw_map(study: Study, plan: Plan, customers: list[dict[str, Any]], path: Path) -> None:
    west, south, east, north = study.mains.frame.extent.buffer(margin_m(study)).bounds
    figure = Figure(
        figsize=(11, float(np.clip(9.5 * (north - south) / (east - west), 3, 12)) + 1.5), layout="compressed"
    )
    axes = figure.subplots()
    liquefaction, faults = nearby_hazards(study)
    _fill(axes, liquefaction, "#c6dbef", "Liquefaction area")
    _fill(axes, shapely.buffer(faults, max(study.settings.fault_distance_m, 1.0)), "#fdd0a2", "Fault zone")
    threatened = study.instance.cost > 0
    _trace(axes, study.mains.lines[~threatened], color="#b0b0b0", linewidth=0.5, label="Pipe")
    _trace(axes, study.mains.lines[threatened], color="#c0605a", linewidth=0.5, label="Threatened pipe")
    _draw_plan(figure, axes, study, plan)
    for status, (label, marker, colour) in _CUSTOMERS.items():
        points = [
            site.point
            for site, entry in zip(study.customers, customers, strict=True)
            if entry["status"] == status
        ]
        if points:
            x, y = shapely.get_coordinates(points).T
            axes.scatter(
                x, y, s=30, marker=marker, c=colour, edgecolors="black", linewidths=0.6, label=label, zorder=5
            )
    x, y = study.mains.xy[study.instance.sources].T
    axes.scatter(x, y, s=70 if len(x) < 30 else 12, marker="^", c="#08519c", label="Source", zorder=4)
    verdict = "optimal" if plan.optimal else f"within {plan.gap:.1%} of the optimum"
    axes.set(
        xlim=(west, east), ylim=(south, north), aspect="equal", xlabel="metres east", ylabel="metres north"
    )
    axes.set_title(f"{counted(len(plan.pipes), 'pipe')} to replace, at a cost of {plan.cost:,.0f}: {verdict}")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=140)


def _draw_plan(figure: Figure, axes: Axes, study: Study, plan: Plan) -> None:
    installment_of = plan.installment_of
    number = np.array([installment_of.get(name, 0) for name in study.mains.link_ids])
    lines = _trace(
        axes, study.mains.lines[number > 0], linewidth=2.4, label="To replace", capstyle="round", zorder=3
    )
    if number.max() <= 1:
        lines.set_color("#00441b")
        return
    lines.set(
        array=number[number > 0],
        cmap=ListedColormap(colormaps["viridis"](np.linspace(0, 0.8, 256))),  # its yellow is too faint
        norm=BoundaryNorm(np.arange(number.max() + 1) + 0.5, 256) if number.max() <= 256 else None,
    )
    lines.update_scalarmappable()
    figure.colorbar(
        lines, ax=axes, label="Installment", shrink=0.6, ticks=MaxNLocator(integer=True)
    ).minorticks_off()


def _trace(axes: Axes, lines: Shapes, **style: Any) -> LineCollection:
    collection = LineCollection([shapely.get_coordinates(line) for line in lines], **style)
    axes.add_collection(collection)
    return collection


def _fill(axes: Axes, shapes: Shapes, colour: str, label: str) -> None:
    parts = shapely.get_parts(shapely.union_all(shapes))
    polygons = [
        shapely.geometry.polygon.orient(part) for part in parts if part.geom_type == "Polygon" and part.area
    ]
    if polygons:
        axes.add_patch(
            patch_from_polygon(
                shapely.MultiPolygon(polygons), facecolor=colour, linewidth=0, alpha=0.7, label=label
            )
        )
