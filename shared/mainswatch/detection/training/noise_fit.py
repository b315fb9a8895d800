"""Learning the noise: the variances under which the differences between runs of frames are likeliest.

Differences between neighbouring runs of 1, 2, 4 … frames tell the time scales apart, and one step in the
readings touches only a few of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.detection.estimation.clusters import alike, typical
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import Records, inputs_of
from mainswatch.detection.estimation.sensitivity import Sensitivity, inverse
from mainswatch.detection.estimation.states import features
from mainswatch.detection.settings import FRAME_S, FRAMES_A_DAY
from mainswatch.detection.signals.frames import mean_of, resolution_of
from mainswatch.detection.training.baseline import THRESHOLD_FRAMES, Baseline
from mainswatch.detection.training.noise import HALF_DAY, HOURS, SCALES, WEEKLY, WHITE, Noise, of_step
from mainswatch.detection.training.seasonal import less_seasons

_STATES = 8
_SPANS = (1, 2, 4, 8, 16, 32, 64, 128)
_SHORT, _LONG = 4, 32
"""Runs up to the first stay in one state. Those from the second on show the slowest noise."""
_FIRST_ROUNDS, _MORE_ROUNDS, _SEARCHES, _MOST_FOUND = 14, 5, 5, 24
_POOLING = 3.0
"""A logger's own variance is blended with all loggers', which counts as this many differences."""
_OUTLIER = 4.0
_WORTH_A_SOURCE, _AS_GOOD = 14.0, 0.6
"""The gain in log-likelihood that a customer must bring; and its share of what any pattern could."""
_LASTING_SHARES = (0.5, 0.05)
"""The most of a customer's variance that lasts half a day, and a week. More would let it hide a leak."""
_THRESHOLD_SIGMAS = 3.0
_WEATHER, _ZONE_SWING, _CUSTOMERS_COME_AND_GO, _LOGGER_CREEP_M = 0.08, 0.02, 0.03, 0.002
"""In a week, at least. A fortnight's readings cannot show how little these change."""
_LEAST_DAILY_SWING, _LEAST_ZONE_SHARE = 0.015, 0.15
_SLOW_SHARES = (0.15, 0.3)
"""Each logger strays by at least these shares of the median logger's noise, in half a day and in a week."""


@dataclass(eq=False)
class _Batch:
    """Differences that share a length of run, a state and the channels heard."""

    span: int
    shares: Floats
    state: int
    heard: Mask
    differences: Floats


class _Model:
    """The sensitivities in a few states, and then their mean."""

    def __init__(self, sensitivities: list[Sensitivity], weights: Floats) -> None:
        self._sensitivities, self._weights = sensitivities, weights / weights.sum()
        self.to_unknowns = self._with_mean([each.to_unknowns for each in sensitivities])
        self.to_outflow = self._with_mean([each.response.to_outflow for each in sensitivities])
        self.demand_spread = self._with_mean([each.demand_spread for each in sensitivities])
        # A run's mean has passed through many states, so it is free in the directions of them all.
        self.free = self._with_mean([each.to_free @ each.to_free.T for each in sensitivities])
        to_free = self._with_mean([each.to_free for each in sensitivities])[-1]
        self.free[-1] = to_free @ to_free.T

    def _with_mean(self, arrays: list[Floats]) -> list[Floats]:
        return [*arrays, np.tensordot(self._weights, np.array(arrays), 1)]

    def to_sources(self, noise: Noise) -> list[Floats]:
        return self._with_mean([each.to_sources(noise) for each in self._sensitivities])


def with_noise(
    estimator: Estimator, records: Records, search: bool = True, days_alone: bool = False
) -> Baseline:
    """Return the baseline with the noise of these records. `search` looks for customers and directions too.

    `days_alone` leaves out how days differ, so that a leak among the records does not pass for noise.
    """
    baseline, channels = estimator.baseline, estimator.channels
    seen = features(estimator, records)
    groups = alike(seen, _STATES)
    states = [estimator.solve(inputs_of(records[group[typical(seen[group])]])) for group in groups]
    state_of = np.full(len(records), -1)
    for state, group in enumerate(g for g, s in zip(groups, states, strict=True) if s.converged):
        state_of[group] = state
    if (state_of < 0).all():
        return baseline
    model = _Model(
        [estimator.linearise(s) for s in states if s.converged], np.bincount(state_of[state_of >= 0]) * 1.0
    )
    records = less_seasons(records)
    records["used"] &= ~channels.is_input
    for day in np.array_split(records, max(len(records) // FRAMES_A_DAY, 1)) if days_alone else ():
        day["residual"] -= np.nan_to_num(mean_of(day["residual"], day["used"]))
        day["anomaly"] -= day["anomaly"].mean(axis=0)
    batches = list(_batches(model, records, state_of))
    resolution, stepped = resolution_of(np.where(records["used"], records["measured"], np.nan), channels)
    least = np.zeros((len(SCALES), len(channels)))
    # Where readings keep to one step for hours, rounding does not average out, and may flip all at once.
    least[WHITE], least[HALF_DAY] = channels.finest**2, stepped * resolution**2 / 6
    fit = _Fit(estimator, model, batches, least, records)
    fit.improve(_FIRST_ROUNDS)
    for _ in range(_SEARCHES * search):
        if not fit.add_sources():
            break
        fit.improve(_MORE_ROUNDS)
    spread = _spread(np.where(records["used"], records["residual"], np.nan))
    spread = np.where(records["used"].any(axis=0), spread, baseline.threshold / _THRESHOLD_SIGMAS)
    loggers = channels.is_pressure & records["used"].any(axis=0)
    logger_noise_m = float(np.median(spread[loggers])) if loggers.any() else 0.0
    busy = np.argsort(seen[:, 0], kind="stable")[len(seen) // 2 : 9 * len(seen) // 10 + 1]
    standing = estimator.solve(inputs_of(records[busy[typical(seen[busy])]]))
    return replace(
        baseline,
        noise=_with_floors(estimator, fit.noise, logger_noise_m),
        logger_noise_m=logger_noise_m,
        resolution=resolution,
        threshold=np.maximum(
            _THRESHOLD_SIGMAS * np.maximum(spread, channels.finest), np.sqrt(stepped) * resolution
        ),
        unknown_threshold=_THRESHOLD_SIGMAS * _spread(records["anomaly"]),
        typical=standing.conditions if standing.converged else baseline.typical,
    )


def _spread(values: Floats) -> Floats:
    """Return how far the mean of a few hours lies from that of the days around it."""
    weeks = np.array_split(values, max(len(values) // 336, 1))
    values = np.concatenate([week - mean_of(week) for week in weeks])
    means = [mean_of(block) for block in np.array_split(values, max(len(values) // THRESHOLD_FRAMES, 1))]
    return np.sqrt(np.nan_to_num(mean_of(np.array(means) ** 2)))


def _batches(model: _Model, records: Records, state_of: Indices) -> Iterator[_Batch]:
    def summed(values: Floats) -> Floats:
        return np.concatenate([np.zeros((1, values.shape[1])), values.cumsum(axis=0)])

    residual = summed(np.where(records["used"], records["residual"], 0.0))
    heard, anomaly = summed(records["used"] * 1.0), summed(records["anomaly"])
    end_s = records["end_s"]
    step_s = float(np.median(np.diff(end_s))) if len(end_s) > 1 else FRAME_S
    for span in (span for span in _SPANS if 3 * span <= len(records)):
        first = np.arange(0, len(records) - 2 * span + 1, max(span, 2))
        first = first[end_s[first + 2 * span - 1] - end_s[first] <= 1.5 * (2 * span - 1) * step_s]
        runs = [(first, first + span), (first + span, first + 2 * span)]
        counts = [heard[stop] - heard[start] for start, stop in runs]
        means = [
            (residual[b] - residual[a]) / np.maximum(n, 1) for (a, b), n in zip(runs, counts, strict=True)
        ]
        moved = (anomaly[first + 2 * span] - 2 * anomaly[first + span] + anomaly[first]) / span
        present = np.minimum(*counts) >= 0.4 * span
        states = state_of[first + span] if span <= _SHORT else np.full(len(first), -1)
        rows_of: dict[tuple[int, bytes], list[int]] = {}
        for row, state in enumerate(states.tolist()):
            rows_of.setdefault((state, present[row].tobytes()), []).append(row)
        shares = of_step(span, span, step_s)
        for (state, _), rows in rows_of.items():
            if (mask := present[rows[0]]).any():
                differences = (means[1] - means[0])[rows] + moved[rows] @ model.to_unknowns[state].T
                yield _Batch(span, shares, state, mask, differences * mask)


class _Fit:
    def __init__(
        self, estimator: Estimator, model: _Model, batches: list[_Batch], least: Floats, records: Records
    ) -> None:
        self._estimator, self._model, self._batches, self._least = estimator, model, batches, least
        sources, channels, unknowns = estimator.sources, estimator.channels, estimator.unknowns
        self._heard = records["used"].any(axis=0)
        start = np.zeros(sources.found.start)
        start[sources.unknowns] = records["anomaly"].var(axis=0) * ~unknowns.is_free / 4
        start[sources.zones], start[sources.common] = 0.02**2, 0.03**2
        own = np.nan_to_num(mean_of(records["residual"] ** 2, records["used"]))
        start[sources.steady] = np.where(
            self._heard, own / 8 + channels.finest**2, estimator.baseline.threshold**2 / 9
        )
        start[sources.scaled] = np.where(channels.is_flow, 0.01, 0.001)
        scales = np.array([1.0, 0.3, 0.1, 0.1])
        self.noise = Noise(
            np.outer(scales, start), 0.1**2 * scales, np.zeros(0, np.intp), np.zeros((len(channels), 0))
        )

    def _weighed(self) -> Iterator[tuple[_Batch, Floats, Floats, Floats]]:
        """Yield each batch with its sources' columns, its precision, and that times its differences."""
        model, noise = self._model, self.noise
        to_sources, known = model.to_sources(noise), dict[tuple[int, int], Floats]()
        for batch in self._batches:
            columns, key = to_sources[batch.state], (batch.span, batch.state)
            if key not in known:
                covariance = (columns * (batch.shares @ noise.variance)) @ columns.T + model.free[batch.state]
                known[key] = inverse(
                    covariance + (batch.shares @ noise.junctions) * model.demand_spread[batch.state]
                )
            precision = known[key]
            if not batch.heard.all():
                out = precision[:, ~batch.heard]
                precision = (precision - out @ np.linalg.solve(out[~batch.heard], out.T)) * np.outer(
                    batch.heard, batch.heard
                )
            weighed = batch.differences @ precision
            chi2 = np.einsum("bc,bc->b", weighed, batch.differences) / batch.heard.sum()
            yield batch, columns, precision, weighed * np.sqrt(_OUTLIER / np.maximum(chi2, _OUTLIER))[:, None]

    def _totals(self) -> dict[tuple[int, int], tuple[_Batch, Floats, Floats, Floats]]:
        """Return the weighed differences' scatter, found and due, for each length of run and state."""
        totals: dict[tuple[int, int], tuple[_Batch, Floats, Floats, Floats]] = {}
        for batch, columns, precision, weighed in self._weighed():
            empty = (batch, columns, np.zeros_like(precision), np.zeros_like(precision))
            _, _, found, due = totals.setdefault((batch.span, batch.state), empty)
            found += weighed.T @ weighed
            due += len(weighed) * precision
        return totals

    def improve(self, rounds: int) -> None:
        """Scale each variance by what it explains over what it should."""
        sources, is_logger = self._estimator.sources, self._estimator.channels.is_pressure & self._heard
        for _ in range(rounds):
            variance = np.column_stack([self.noise.variance, self.noise.junctions])
            both = np.zeros((2, *variance.shape))
            for batch, columns, *matrices in self._totals().values():
                for total, matrix in zip(both, matrices, strict=True):
                    of_junctions = (matrix * self._model.demand_spread[batch.state]).sum()
                    total += np.outer(
                        batch.shares,
                        np.append(np.einsum("ck,ck->k", columns, matrix @ columns), of_junctions),
                    )
            found, due = np.maximum(both, 0.0) * variance
            ratio = _ratio(found, due)
            for kind in (sources.steady, sources.scaled) if is_logger.sum() > 2 else ():
                own = np.arange(variance.shape[1])[kind][is_logger]
                together = _ratio(found[:, own].sum(axis=1), due[:, own].sum(axis=1))[:, None]
                pooled = np.median(variance[:, own], axis=1)[:, None] * together
                blended = (found[:, own] * variance[:, own] + _POOLING * pooled) / (due[:, own] + _POOLING)
                ratio[:, own] = (blended / np.maximum(variance[:, own], 1e-30)).clip(0.1, 10.0)
            variance *= ratio
            variance[:, sources.steady] = np.maximum(variance[:, sources.steady], self._least)
            customers = variance[:, sources.found.start :][:, : len(self.noise.customers)]
            most = np.outer(_LASTING_SHARES, customers[: HOURS + 1].sum(axis=0))
            customers[HALF_DAY:] = np.minimum(customers[HALF_DAY:], most)
            self.noise = replace(self.noise, variance=variance[:, :-1], junctions=variance[:, -1])

    def add_sources(self) -> bool:
        """Add the sources that explain most of the short, middle and long runs. Return whether any did."""
        totals, added = list(self._totals().values()), False
        classes = [
            [t for t in totals if low < t[0].span <= high]
            for low, high in ((0, _SHORT), (_SHORT, _LONG - 1), (_LONG - 1, np.inf))
        ]
        options = [self._options(each) for each in classes if each]
        taken: list[Floats] = []
        precision = sum(total[3] for total in totals)
        for _, node, column, variance in sorted((o for each in options for o in each), key=lambda o: -o[0]):
            unit = column / np.sqrt(column @ precision @ column)
            if len(self.noise.customers) + self.noise.directions.shape[1] >= _MOST_FOUND:
                break
            if all(abs(unit @ precision @ other) < 0.4 for other in taken):
                taken.append(unit)
                self._add(node, column, variance)
                added = True
        return added

    def _options(
        self, totals: list[tuple[_Batch, Floats, Floats, Floats]]
    ) -> list[tuple[float, int | None, Floats, float]]:
        """Return the gain, the node if any, the column and a first variance of each source worth adding."""
        spans = {total[0].span for total in totals}
        count = sum(len(batch.differences) for batch in self._batches if batch.span in spans)
        found, due = np.sum([total[2:] for total in totals], axis=0)
        heard = due.diagonal() > 0
        if not heard.any():
            return []
        scale = 1 / np.sqrt(due.diagonal()[heard])
        scaled = [matrix[np.ix_(heard, heard)] * np.outer(scale, scale) for matrix in (found, due)]
        ridge = 1e-6 - 2 * min(float(np.linalg.eigvalsh(scaled[1])[0]), 0.0)  # against rounding
        ratios, vectors = eigh(scaled[0], scaled[1] + ridge * np.eye(heard.sum()))
        at_nodes = np.zeros((2, self._model.to_outflow[0].shape[1]))
        for state in {total[0].state for total in totals}:
            to_outflow = self._model.to_outflow[state]
            both = np.sum([total[2:] for total in totals if total[0].state == state], axis=0)
            at_nodes += np.einsum("cn,kcn->kn", to_outflow, both @ to_outflow)
        node_ratio = at_nodes[0] / np.maximum(at_nodes[1], 1e-9)
        node_ratio[self.noise.customers] = 0.0
        node = int(node_ratio.argmax())
        options: list[tuple[float, int | None, Floats, float]] = []

        def gain(ratio: float) -> float:
            return count / 2 * (ratio - 1 - np.log(ratio)) if ratio > 1 else 0.0

        # The largest of so many eigenvalues reaches this by chance (Marchenko and Pastur).
        chance = 1.15 * (1 + np.sqrt(heard.sum() / count)) ** 2
        is_customer = gain(node_ratio[node]) > _WORTH_A_SOURCE and node_ratio[node] - 1 > _AS_GOOD * (
            ratios[-1] - chance
        )
        if is_customer and min(spans) < _LONG:  # an outflow that lasts for days is no noise
            variance = (node_ratio[node] - 1) * count / at_nodes[1, node]
            options.append((np.inf, node, self._model.to_outflow[-1][:, node], variance))
        for ratio, vector in list(zip(ratios, vectors.T, strict=True))[-2:] if not is_customer else []:
            if ratio > chance:
                column = np.zeros(len(heard))
                column[heard] = vector * scale
                options.append((gain(ratio), None, column, (ratio - 1) * count))
        return options

    def _add(self, node: int | None, column: Floats, variance: float) -> None:
        noise = self.noise
        place = (
            self._estimator.sources.found.start + len(noise.customers)
            if node is not None
            else noise.variance.shape[1]
        )
        self.noise = Noise(
            np.insert(noise.variance, place, variance * np.array([0.3, 1.0, 1.0, 0.3]), axis=1),
            noise.junctions,
            noise.customers if node is None else np.append(noise.customers, node),
            np.column_stack([noise.directions, column]) if node is None else noise.directions,
        )


def _ratio(found: Floats, due: Floats) -> Floats:
    ratio: Floats = np.where(due > 1e-9, np.clip(found / np.maximum(due, 1e-9), 0.1, 10.0), 1.0)
    return ratio


def _with_floors(estimator: Estimator, noise: Noise, logger_noise_m: float) -> Noise:
    sources, least = estimator.sources, np.zeros_like(noise.variance)
    least[WEEKLY, sources.common], least[HALF_DAY, sources.common] = _WEATHER**2, _LEAST_DAILY_SWING**2
    least[WEEKLY, sources.zones] = _ZONE_SWING**2
    least[HALF_DAY:, estimator.unknowns.zones] = (_LEAST_ZONE_SHARE * estimator.least_flow_m3s) ** 2
    least[WEEKLY, sources.steady] = _LOGGER_CREEP_M**2 * ~estimator.channels.is_flow
    least[HALF_DAY:, sources.steady] += np.outer(
        (logger_noise_m * np.array(_SLOW_SHARES)) ** 2, estimator.channels.is_pressure
    )
    junctions = np.maximum(noise.junctions, [1e-4, 0.0, 0.0, _CUSTOMERS_COME_AND_GO**2])
    return replace(noise, variance=np.maximum(noise.variance, least), junctions=junctions)
