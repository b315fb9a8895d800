"""A plan as files."""

import json
from itertools import accumulate
from pathlib import Path

from mainswatch.seismic.instance import Instance
from mainswatch.seismic.result import Plan
from mainswatch.tables import write_csv


def write_plan(instance: Instance, plan: Plan, folder: str | Path, document: object = None) -> None:
    """Write `plan.json`, the pipes, and any installments as a table and a curve.

    `document` replaces the JSON. Every name starts with "plan", to spare a user's own `pipes.csv`.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    write_json(folder / "plan.json", document or plan.to_dict())
    index = {name: pipe for pipe, name in enumerate(instance.pipe_ids)}
    rows = [
        (
            number,
            name,
            *(instance.node_ids[end] for end in instance.ends[index[name]]),
            instance.cost[index[name]],
        )
        for name, number in plan.installment_of.items()
    ]
    write_csv(folder / "plan-pipes.csv", ["installment", "pipe", "start", "end", "cost"], rows)
    if not plan.installments:
        # Those of an earlier run would pass for this one's.
        for name in ("plan-installments.csv", "plan-curve.png"):
            (folder / name).unlink(missing_ok=True)
        return
    spent = accumulate(step.cost for step in plan.installments)
    write_csv(
        folder / "plan-installments.csv",
        ["installment", "pipes", "cost", "cost_so_far", "customers_served", "areas_served", "utility"],
        [
            (
                number,
                len(step.pipes),
                round(step.cost, 9),
                round(total, 9),
                step.customers_served,
                step.areas_served,
                step.utility,
            )
            for number, (step, total) in enumerate(zip(plan.installments, spent, strict=True), start=1)
        ],
    )
    _draw_curve(plan, folder / "plan-curve.png")


def write_json(path: Path, document: object) -> None:
    path.write_text(json.dumps(document, allow_nan=False) + "\n", encoding="utf-8")


def _draw_curve(plan: Plan, path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    steps = plan.installments or ()
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for label, served in (
        ("Critical customers", [step.customers_served for step in steps]),
        ("Housing areas", [step.areas_served for step in steps]),
    ):
        if any(served) or not axes.lines:
            axes.step(range(len(steps) + 1), [0, *served], "o-", where="post", markersize=4, label=label)
    axes.set(
        xlabel="Installments built", ylabel="Connected so far", title=f"Efficiency {plan.efficiency():.2f}"
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=120)
