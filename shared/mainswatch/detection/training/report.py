"""Where the learning period's readings disagree with the model as it was given."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import Records
from mainswatch.detection.settings import FRAME_S, FRAMES_A_DAY, M3H
from mainswatch.detection.signals.channels import Unit
from mainswatch.detection.signals.frames import mean_of
from mainswatch.events.diagnostics import Calibration, Disagreement, ShutPipe
from mainswatch.hydraulics.state import CLOSED, Conditions

_OFFSET_M, _GAIN, _HEAD_M, _SHARE, _SPEED, _DAILY_RANGE_M = 1.0, 0.05, 1.0, 0.15, 0.03, 2.0
"""The least differences worth reporting."""
_SAMPLE = 96
_METERS_NAMED = 4


def error_of_model_m(estimator: Estimator, records: Records) -> float | None:
    """Return the loggers' root mean square difference from the model, given its switches and levels."""
    channels, differences = estimator.channels, []
    for record in records[:: len(records) // _SAMPLE + 1]:
        state = estimator.solver.solve(
            Conditions(record["patterns"], record["level_m"], record["settings"].copy())
        )
        if state.converged:
            differences.append(
                (record["measured"] - channels.probes.read(state))[record["used"] & channels.is_pressure]
            )
    return _root_mean_square(np.concatenate([[], *differences]))


def calibration_report(
    estimator: Estimator, records: Records, shut: list[ShutPipe], error_before_m: float | None
) -> Calibration:
    """`records` are as the calibrated model explains them, before any seasonal term is taken out."""
    return Calibration(
        disagreements=[
            *_boundaries(estimator, records),
            *_zones(estimator, records),
            *_sensors(estimator, records),
        ],
        probably_shut=shut,
        error_before_m=error_before_m,
        error_after_m=_root_mean_square(
            records["residual"][records["used"] & estimator.channels.is_pressure]
        ),
    )


def _root_mean_square(values: Floats) -> float | None:
    return round(float(np.sqrt((values**2).mean())), 3) if len(values) else None


def _sensors(estimator: Estimator, records: Records) -> Iterator[Disagreement]:
    channels, baseline = estimator.channels, estimator.baseline
    measured, left = (mean_of(records[field], records["used"]) for field in ("measured", "residual"))
    modelled = (measured - left - baseline.offset) / baseline.gain
    for sensor in np.flatnonzero(
        (~np.isnan(measured) & ~channels.is_input)[: len(channels.sensors)]
    ).tolist():
        difference = measured[sensor] - modelled[sensor]
        if channels.is_flow[sensor]:
            least, check = (
                max(_GAIN * abs(measured[sensor]), estimator.least_flow_m3s),
                "its unit, its direction and the valves near it",
            )
        else:
            least, check = _OFFSET_M, "its elevation and its zero"
        if abs(difference) > least:
            unit, side = channels.unit(sensor), "above" if difference > 0 else "below"
            size = f"{abs(channels.shown(sensor, difference)):.1f} {unit.replace('m3', 'm³')}"
            yield Disagreement(
                subject="sensor",
                name=channels.names[sensor],
                modelled=channels.shown(sensor, modelled[sensor]),
                observed=channels.shown(sensor, measured[sensor]),
                unit=unit,
                note=f"It reads {size} {side} the calibrated model. Check {check}.",
            )


def _boundaries(estimator: Estimator, records: Records) -> Iterator[Disagreement]:
    unknowns, solver = estimator.unknowns, estimator.solver
    nominal = np.zeros(records["values"].shape)
    nominal[:, unknowns.heads] = [solver.source_head_m(patterns) for patterns in records["patterns"]]
    nominal[:, unknowns.trims] = [solver.untrimmed(settings) for settings in records["settings"]]
    nominal[unknowns.is_speed & (nominal > 0) & np.isinf(nominal)] = 1.0
    half_hour = records["local_s"] // FRAME_S % FRAMES_A_DAY
    for unknown in np.flatnonzero(unknowns.is_boundary).tolist():
        runs = np.isfinite(nominal[:, unknown]) & (nominal[:, unknown] != CLOSED)
        if not runs.any():
            continue
        modelled, shift = float(nominal[runs, unknown].mean()), records["values"][runs, unknown]
        daily = [shift[half_hour[runs] == each].mean() for each in np.unique(half_hour[runs])]
        subject: Literal["valve", "source", "pump"]
        unit: Unit
        if unknowns.is_speed[unknown]:
            subject, unit, size, least = "pump", "", 1.0, _SPEED
            note = f"It delivers as if its speed were {shift.mean():+.0%} off the model's. Check its curve."
        elif unknowns.is_head[unknown]:
            subject, unit, size, least = (
                "source" if unknown < unknowns.trims.start else "valve",
                "m",
                1.0,
                _HEAD_M,
            )
            what = "head" if subject == "source" else "pressure"
            note = f"Its {what} is {shift.mean():+.1f} m off the model's on average."
            if np.ptp(daily) > _DAILY_RANGE_M:
                least, note = 0.0, f"{note} The difference moves by {np.ptp(daily):.1f} m through the day."
        else:
            subject, unit, size, least = "valve", "m3/h", M3H, _SHARE * modelled
            note = f"It passes {shift.mean() / M3H:+.1f} m³/h more than the model's setting."
        if abs(shift.mean()) >= least:
            observed = round((modelled + float(shift.mean())) / size, 2)
            name = unknowns.elements[unknown]
            yield Disagreement(
                subject=subject,
                name=name,
                modelled=round(modelled / size, 2),
                observed=observed,
                unit=unit,
                note=note,
            )


def _zones(estimator: Estimator, records: Records) -> Iterator[Disagreement]:
    unknowns, channels = estimator.unknowns, estimator.channels
    modelled = unknowns.in_zones(estimator.solver.demands.at_nodes_m3s(records["patterns"].mean(axis=0)))
    observed = records["values"][:, unknowns.zones].mean(axis=0)
    for zone in np.flatnonzero(
        np.abs(observed - modelled) > np.maximum(_SHARE * modelled, estimator.least_flow_m3s)
    ):
        around = [
            channels.names[meter]
            for link, meter in channels.meter_of_link.items()
            if (unknowns.zone_of_node[estimator.network.link_ends[link]] == zone).sum() == 1
        ]
        more = len(around) - _METERS_NAMED
        name = ", ".join(around[:_METERS_NAMED]) + (f" and {more} more" if more > 0 else "")
        ratio = observed[zone] / max(modelled[zone], 1e-9)
        cause = (
            "for leakage, or an open boundary valve"
            if ratio > 1
            else "the model's demands, and the boundary valves"
        )
        yield Disagreement(
            subject="zone",
            name=name or "the whole network",
            modelled=round(float(modelled[zone] / M3H), 1),
            observed=round(float(observed[zone] / M3H), 1),
            unit="m3/h",
            note=f"It takes {ratio:.0%} of the model's demand. Check {cause}.",
        )
