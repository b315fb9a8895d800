"""From the evidence of a leak to ranked pipes, and to whether a crew should go."""

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from mainswatch.arrays import Floats, Indices
from mainswatch.errors import InputError
from mainswatch.events.findings import Anomaly, Candidate, Location
from mainswatch.identification.prior import log_prior, shortlist
from mainswatch.network import Network

if TYPE_CHECKING:
    from mainswatch.network.paths import PipeDistances

REACH_M = 300.0
"""How far along the pipes a crew will listen, from the one that it was sent to."""
_HOURS_OPEN, _SURE_ENOUGH = (0, 5, 8, 12, 24, 48, 72), (1.0, 0.995, 0.95, 0.9, 0.8, 0.7, 0.62)
"""The probability needed to send a crew. It falls as further waiting promises less."""
_NOISES = ((0.8, 1.0), (0.2, 3.0))
"""Now and then the errors have three times the variance that detection reckoned with."""
_WEIGHED = 200
"""Of the likeliest pipes. Leaving out the rest can only understate a probability."""
_NEARNESS = 0.1


class Identifier:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._place = {pipe: place for place, pipe in enumerate(network.pipe_ids)}
        self._log_prior = log_prior(network)
        self._within_reach = lru_cache(maxsize=2048)(self._search)

    @cached_property
    def _distances(self) -> "PipeDistances":
        from mainswatch.network.paths import PipeDistances  # late, as SciPy is slow to import

        return PipeDistances(self._network)

    def locate(self, anomaly: Anomaly) -> Location:
        probability = self._probability(anomaly)
        ranked = np.argsort(-probability, kind="stable")[: np.count_nonzero(probability)]
        centre, within_reach = self._centre(probability, ranked[:_WEIGHED])
        hours = (anomaly.at - anomaly.opened_at).total_seconds() / 3600
        hours = hours if anomaly.hours_compared is None else anomaly.hours_compared
        moved = [change for change in anomaly.changes if abs(change.change) >= change.threshold]
        signature = {change.sensor for change in moved}
        differences = [len(signature.symmetric_difference(fit.signature)) for fit in anomaly.fits]
        fewest = min(differences, default=0)
        ids = self._network.pipe_ids
        return Location(
            **{name: value for name, value in anomaly if name in Location.model_fields and name != "changes"},
            changes=sorted(moved, key=lambda change: -abs(change.change) / (change.threshold or 1.0)),
            nearest_signatures=sorted(
                (fit.pipe for fit, count in zip(anomaly.fits, differences, strict=True) if count == fewest),
                key=self._place.__getitem__,
            ),
            candidates=[
                Candidate(pipe=ids[pipe], probability=round(probability[pipe], 6))
                for pipe in shortlist(probability)
            ],
            best_pipe=None if centre is None else ids[centre],
            probability_within_reach=round(within_reach, 4),
            dispatch=anomaly.settled and within_reach >= float(np.interp(hours, _HOURS_OPEN, _SURE_ENOUGH)),
        )

    def _probability(self, anomaly: Anomaly) -> Floats:
        unknown = [fit.pipe for fit in anomaly.fits if fit.pipe not in self._place]
        if unknown:
            raise InputError(
                f'{self._network.name} has no pipe "{unknown[0]}": the anomaly is for another model.'
            )
        probability = np.zeros(len(self._place))
        if anomaly.fits:
            pipes = [self._place[fit.pipe] for fit in anomaly.fits]
            log_likelihood = np.array([fit.log_likelihood for fit in anomaly.fits])
            for chance, variance in _NOISES:
                log_weight = self._log_prior[pipes] + log_likelihood / variance
                weight = np.exp(log_weight - log_weight.max())
                probability[pipes] += chance * (weight / weight.sum())
        return probability

    def _centre(self, probability: Floats, likeliest: Indices) -> tuple[int | None, float]:
        """Return the pipe from which the leak is most likely within reach, nearness breaking near ties."""
        if not len(likeliest):
            return None, 0.0
        chance, worth = np.zeros((2, len(probability)))
        for pipe in likeliest.tolist():
            near, distance_m = self._within_reach(pipe)
            chance[near] += probability[pipe]
            worth[near] += probability[pipe] * (1 - _NEARNESS * distance_m / REACH_M)
        best = int(worth.argmax())
        return best, min(float(chance[best]), 1.0)

    def _search(self, pipe: int) -> tuple[Indices, Floats]:
        distance_m = self._distances.from_pipe(pipe, REACH_M)
        near = np.flatnonzero(distance_m <= REACH_M)
        return near, distance_m[near]
