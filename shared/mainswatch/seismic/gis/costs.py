"""What replacing a pipe costs: its length in metres, or that times a price for its diameter."""

from pathlib import Path

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.errors import InputError
from mainswatch.seismic.gis.mains import Mains
from mainswatch.tables import Row, read_table

_DIAMETER_COLUMNS = {"diameter_mm": 0.001, "diameter_in": 0.0254}
_PRICE_COLUMNS = {"cost_per_m": 1.0, "cost_per_ft": 1 / 0.3048}
_NOMINAL = 1.02  # 12 in is 304.8 mm, and sold as 300


def replacement_costs(
    mains: Mains, threatened: Mask, table: str | Path | None, encoding: str | None
) -> Floats:
    """Return costs to the hundredth, which lets the solver count them exactly."""
    cost = np.zeros(len(threatened))
    price = 1.0 if table is None else _prices_per_m(mains, threatened, table, encoding)
    # A threatened pipe that cost nothing would pass for a safe one.
    cost[threatened] = np.maximum(np.round(mains.length_m[threatened] * price, 2), 0.01)
    return cost


def _prices_per_m(mains: Mains, threatened: Mask, table: str | Path, encoding: str | None) -> Floats:
    """Each pipe takes the price of the narrowest listed diameter that is at least its own."""
    prices: dict[float, float] = {}
    for row in read_table(table, [], [*_DIAMETER_COLUMNS, *_PRICE_COLUMNS], encoding=encoding):
        price = _in_si(row, _PRICE_COLUMNS)
        if prices.setdefault(_in_si(row, _DIAMETER_COLUMNS), price) != price:
            raise row.error("this diameter already has another price. Delete one of the rows.")
    listed = sorted(prices)
    size = np.searchsorted(np.array(listed) * _NOMINAL, mains.diameter_m[threatened])
    if (size == len(listed)).any():
        pipe = np.flatnonzero(threatened)[size.argmax()]
        name, diameter_mm = mains.link_ids[pipe], mains.diameter_m[pipe] * 1000
        if np.isnan(diameter_mm):
            raise InputError(f'{table}: pipe "{name}" has no diameter to be priced by. Give it one.')
        raise InputError(
            f'{table}: no price for pipe "{name}", of {diameter_mm:.0f} mm. Add a row at least that wide.'
        )
    return np.array([prices[diameter] for diameter in listed])[size]


def _in_si(row: Row, columns: dict[str, float]) -> float:
    given = [column for column in columns if row[column]]
    if len(given) != 1:
        raise row.error(f"it needs one of {' and '.join(columns)}. Name the column so, and fill it in.")
    if not 0 < (value := row.number(given[0])) < 1e50:
        raise row.error(f"{given[0]} is {value:g}. Give more than 0.")
    return value * columns[given[0]]
