"""The fault matrix, which both models of influence give."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from mainswatch.arrays import Floats
from mainswatch.errors import InputError
from mainswatch.network import Network

if TYPE_CHECKING:
    from mainswatch.influence.hydraulic import Hydraulics

MOST_BANDS = 16


@dataclass(frozen=True, eq=False, repr=False)
class FaultMatrix:
    """What a sensor at each site would report for the failure of each pipe."""

    bands: csc_array
    """A row a pipe and a column a site: 0 for nothing, and from 1 up for ever stronger signals."""
    pipe_ids: tuple[str, ...]
    site_ids: tuple[str, ...]
    length_m: Floats
    hydraulics: "Hydraulics | None" = None
    """What lies behind the bands, if the model is hydraulic."""
    left_out: frozenset[str] = frozenset()
    """Sites whose columns were left empty to save memory. No sensor is placed there."""

    def __repr__(self) -> str:
        return f"<FaultMatrix: {len(self.pipe_ids)} pipes, {len(self.site_ids)} sites>"

    @classmethod
    def from_table(
        cls,
        table: ArrayLike,
        pipe_ids: Sequence[str],
        site_ids: Sequence[str],
        length_m: ArrayLike = 1.0,
    ) -> "FaultMatrix":
        """Take a matrix from any other model: a row a pipe, a column a site."""
        bands = np.asarray(table)
        if bands.shape != (len(pipe_ids), len(site_ids)):
            raise InputError(
                f"The table's shape is {bands.shape}, but there are {len(pipe_ids)} pipes and "
                f"{len(site_ids)} sites. Give a row for each pipe and a column for each site."
            )
        if not np.isin(bands, range(MOST_BANDS + 1)).all():
            raise InputError(f"The table must hold whole numbers from 0 to {MOST_BANDS}.")
        lengths = np.broadcast_to(np.asarray(length_m, dtype=float), len(pipe_ids))
        return cls(csc_array(bands.astype(np.uint8)), tuple(pipe_ids), tuple(site_ids), lengths)


def require_pipes_and_junctions(network: Network) -> None:
    if not len(network.pipes) or not len(network.junctions):
        raise InputError(f"{network.name}: placing sensors needs a model with pipes and junctions.")


def require_positive(name: str, value: float) -> None:
    if not 0 < value < np.inf:
        raise InputError(f"The {name} must be a number above 0, not {value:g}.")


def require_band_count(count: int) -> None:
    if not 1 <= count <= MOST_BANDS:
        raise InputError(f"A sensor can report from 1 to {MOST_BANDS} bands, not {count}.")
