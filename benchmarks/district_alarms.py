"""Lay bursts over districts' hourly inflow, and compare `analyze` without a model with a night-flow rule.

    python -m benchmarks.district_alarms [INFLOWS.csv] [--seed N]

INFLOWS.csv is the Battle of Water Demand Forecasting's table: a row for each hour from the start of 2021
in Rome, and a column of L/s for each district. Without it, ten small districts are made up.
A burst is a fifth of the mean flow and runs for three days. There is one about every 45 days.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from mainswatch.detection import DetectionSettings, analyze
from mainswatch.network import Readings, Sensor
from tests.districts.flows import KINDS, ZONE, made_up

METER = Sensor("inflow", "flow", "inlet")
IN_TIME_H, BURST_H = 48, 72


def districts(table: Path | None, seed: int) -> Iterator[tuple[str, pd.Series]]:
    if table:
        flows = pd.read_csv(table, index_col=0)
        flows.index = pd.date_range("2021-01-01", periods=len(flows), freq="h", tz=ZONE)
        yield from flows.items()
        return
    for place, (kind, mean_ls) in enumerate((kind, mean) for kind in KINDS for mean in (4.0, 10.0)):
        time_s, flow = made_up(seed + place, 820, mean_ls, kind)
        times = pd.to_datetime(time_s, unit="s", utc=True).tz_convert(ZONE)
        yield f"{kind}, {mean_ls:g} L/s", pd.Series(flow, times)


def add_bursts(flow: pd.Series, seed: int) -> tuple[pd.Series, pd.DatetimeIndex]:
    """A burst that would fall in a gap is left out."""
    random, values = np.random.default_rng(seed), flow.to_numpy()
    rows = [24 * day + random.integers(240) for day in range(60, len(flow) // 24 - 20, 45)]
    rows = [row for row in rows if np.isnan(values[row - 24 : row + IN_TIME_H]).mean() < 0.1]
    running = np.add.outer(rows, np.arange(BURST_H))
    return flow + np.isin(np.arange(len(flow)), running) * flow.mean() / 5, flow.index[rows]


def by_mainswatch(flow: pd.Series) -> pd.DatetimeIndex:
    flow = flow.dropna()
    time_s = np.array([each.timestamp() for each in flow.index])
    readings = Readings(time_s, np.zeros(len(flow), np.intp), flow.to_numpy() / 1000)
    report, _ = analyze(None, [METER], readings, DetectionSettings(timezone=ZONE))
    return pd.to_datetime([incident.opened_at for incident in report.incidents], utc=True)


def by_night_flow(flow: pd.Series) -> pd.DatetimeIndex:
    """Alarm when the night's lowest hour is an eighth of the mean flow above the last fortnight's median."""
    nights = flow[(flow.index.hour >= 1) & (flow.index.hour <= 5)].resample("D").min()
    usual = nights.rolling(14, min_periods=5).median().shift()
    above = (nights - usual > flow.expanding().mean().resample("D").first() / 8).to_numpy()
    return nights.index[np.diff(above.astype(int), prepend=0) > 0] + pd.Timedelta(hours=5)


def outcome(starts: pd.DatetimeIndex, alarms: pd.DatetimeIndex) -> tuple[list[float], int]:
    """Return the hours to each burst's alarm, if it came in time, and the number of other alarms."""
    after_h = np.array([[(alarm - start).total_seconds() / 3600 for alarm in alarms] for start in starts])
    during = (after_h >= 0) & (after_h <= BURST_H)
    first_h = np.where(during, after_h, np.inf).min(axis=1, initial=np.inf)
    return first_h[first_h <= IN_TIME_H].tolist(), int((~during.any(axis=0)).sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("inflows", type=Path, nargs="?")
    parser.add_argument("--seed", type=int, default=0, help="the first district's; each next has one more")
    args = parser.parse_args()
    rows = []
    for place, (name, usual) in enumerate(districts(args.inflows, args.seed)):
        flow, starts = add_bursts(usual, args.seed + place)
        rows.append(
            (name, len(starts), *(outcome(starts, by(flow)) for by in (by_mainswatch, by_night_flow)))
        )
    totals = [
        ([delay for row in rows for delay in row[k][0]], sum(row[k][1] for row in rows)) for k in (2, 3)
    ]
    print(f"{'':30}{'Mainswatch':>24}{'Night-flow rule':>24}")
    print(f"{'District':22}{'Bursts':>8}" + f"{'Found':>8}{'Median':>8}{'Others':>8}" * 2)
    for name, bursts, *outcomes in [*rows, ("All", sum(row[1] for row in rows), *totals)]:
        cells = [f"{len(delays):8}{np.median(delays):6.1f} h{others:8}" for delays, others in outcomes]
        print(f"{name:22}{bursts:8}" + "".join(cells))


if __name__ == "__main__":
    main()
