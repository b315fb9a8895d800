"""A pipe that is shut, or a shut link that is opened. Either moves water about, and loses none."""

from dataclasses import replace

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.change.evidence import TEMPERATURE, Evidence, Whitened
from mainswatch.detection.change.leak_scan import leak_sizes_m3s
from mainswatch.detection.estimation.unknowns import Carried
from mainswatch.detection.hypotheses.hypothesis import HINT, Explanation, Rerouting, Step, candidates
from mainswatch.identification.likelihood import of_closure, of_positive_size, posterior
from mainswatch.network import LinkKind

_SOLVED = 6
"""So many of the likeliest pipes are shut in the model, since a closure is far from linear."""
_GROUP_ERROR, _PLACE_ERROR, _ERRORS = 0.2, 0.1, (0.0, 0.1, 0.3)
"""Of the effect: in each state, for each logger, and as shares of what an unknown cause could do."""
_WORTH_MODELLING = 40.0
"""In log odds. A wrong link would bend every leak's signature, so a fainter change is carried as offsets."""


def toggling(evidence: Evidence, link: int) -> Floats | None:
    """Return the effect on each row of shutting or opening a link, or None if that cuts customers off."""

    def toggled(end_s: Floats) -> Carried:
        carried = evidence.known.carried(evidence.estimator, end_s)
        return replace(carried, toggled=tuple(sorted(set(carried.toggled) ^ {link})))

    return evidence.comparison.solved_effect(toggled)


def allowing_for_errors(evidence: Evidence, effect: Floats, taken_out: Floats | float = 0.0) -> Whitened:
    """Whiten with the likeliest of a few sizes of the model's error in such an effect."""
    comparison = evidence.comparison
    error = _GROUP_ERROR**2 * np.outer(effect, effect) * (comparison.group[:, None] == comparison.group)
    own = effect * evidence.estimator.channels.is_pressure[comparison.channel]
    error += _PLACE_ERROR**2 * np.outer(own, own) * (comparison.channel[:, None] == comparison.channel)
    errors = [error + share**2 * evidence.unknown_cause for share in _ERRORS]
    sized = [evidence.given(each + 0.1 * np.outer(effect, effect), effect).log_density for each in errors]
    return evidence.given(errors[int(np.argmax(sized))], taken_out)


class Closure(Rerouting):
    odds, sign = 0.5, 1

    def explain(self, evidence: Evidence) -> list[Explanation]:
        if evidence.is_quiet or not (scale := evidence.estimator.closure_scale).any():
            return []
        comparison, pipes = evidence.comparison, np.flatnonzero(scale)
        columns = comparison.stacked([group.sensitivity.to_closure[:, pipes] for group in comparison.groups])
        columns *= self.sign * scale[pipes] * comparison.share[:, None]
        whitened, probability = evidence.plain, np.zeros(len(scale))
        for done in range(2):
            signatures = whitened(columns)
            scores, information = whitened.change @ signatures, np.einsum("rp,rp->p", signatures, signatures)
            match = of_closure(scores / TEMPERATURE, information / TEMPERATURE)
            total, probability[pipes] = posterior(match.log_factor, -np.log(len(pipes)))
            best = int(match.log_factor.argmax())
            size = float(match.size[best])
            if total <= HINT and not done:
                return []
            if not done:
                whitened = allowing_for_errors(evidence, size * columns[:, best])
        misfit = (
            float(whitened.chi2 - 2 * size * scores[best] + size**2 * information[best]) / evidence.freedom
        )
        total += evidence.log_factor(whitened) - np.log(len(_ERRORS))
        return [Explanation(self, total, misfit, int(pipes[best]), size, probability)]

    def accept(self, explanation: Explanation, step: Step) -> None:
        evidence, network = step.evidence, step.evidence.estimator.network
        assert explanation.probability is not None
        trials = []
        for pipe in np.argsort(-explanation.probability, kind="stable")[:_SOLVED].tolist():
            likely = explanation.probability[pipe] > 1e-3 * explanation.probability.max()
            if likely and (effect := toggling(evidence, int(network.pipes[pipe]))) is not None:
                trials.append((allowing_for_errors(evidence, effect, effect).log_density, pipe))
        pipe = max(trials)[1] if trials else explanation.index
        change = step.change(
            "closure",
            element=network.pipe_ids[pipe],
            candidates=candidates(explanation.probability, network.pipe_ids),
            reference_s=step.reference_s,
        )
        if trials and explanation.log_odds > _WORTH_MODELLING:
            change.link = int(network.pipes[pipe])
        else:
            change.offsets = change.effect
        step.tracker.add(change)


class UnknownOpening(Closure):
    """A pipe that the model has open, and that had been shut without that being found."""

    odds, sign, is_last_resort = 0.1, -1, True

    def accept(self, explanation: Explanation, step: Step) -> None:
        assert explanation.probability is not None
        ids = step.evidence.estimator.network.pipe_ids
        change = step.change(
            "opening",
            element=ids[explanation.index],
            candidates=candidates(explanation.probability, ids),
            reference_s=step.reference_s,
            note="The model has this pipe open already, so it had been shut or throttled.",
        )
        change.offsets = change.effect
        step.tracker.add(change)


class Opening(Rerouting):
    """Of a link that the model or its calibration has shut."""

    odds = 0.1

    def explain(self, evidence: Evidence) -> list[Explanation]:
        estimator, comparison, network = evidence.estimator, evidence.comparison, evidence.estimator.network
        shut = ~estimator.solver.starts_open & np.isin(network.link_kind, (LinkKind.PIPE, LinkKind.TCV))
        shut[estimator.baseline.shut] = True
        shut[estimator.solver.switches] = shut[list(estimator.channels.meter_of_link)] = False
        links = np.flatnonzero(shut & ~comparison.groups[0].dry.is_open)
        if evidence.is_quiet or not len(links):
            return []
        start, end = network.link_ends[links].T
        drop_m = np.array([group.dry.head_m[start] - group.dry.head_m[end] for group in comparison.groups])
        push = np.sign(drop_m) * np.sqrt(np.abs(drop_m) / (np.abs(drop_m).mean(axis=0) + 1e-9))
        columns = (comparison.to_outflow[:, start] - comparison.to_outflow[:, end]) * push[comparison.group]
        whitened, probability = evidence.plain, np.zeros(len(network.link_ids))
        for done in range(2):
            signatures = whitened(columns)
            scores, information = (
                whitened.change @ signatures,
                np.einsum("rp,rp->p", signatures, signatures) + 1e-9,
            )
            match = of_positive_size(
                scores[None] / TEMPERATURE, information[None] / TEMPERATURE, leak_sizes_m3s(evidence)
            )
            total, probability[links] = posterior(match.log_factor, -np.log(len(links)))
            best = int(match.log_factor.argmax())
            if total <= HINT and not done:
                return []
            if not done:
                whitened = allowing_for_errors(evidence, match.size[best] * columns[:, best])
        misfit = float(whitened.chi2 - max(scores[best], 0.0) ** 2 / information[best]) / evidence.freedom
        total += evidence.log_factor(whitened) - np.log(len(_ERRORS))
        return [Explanation(self, total, misfit, int(links[best]), float(match.size[best]), probability)]

    def accept(self, explanation: Explanation, step: Step) -> None:
        assert explanation.probability is not None
        evidence, ids = step.evidence, step.evidence.estimator.network.link_ids
        change = step.change(
            "opening",
            element=ids[explanation.index],
            candidates=candidates(explanation.probability, ids),
            reference_s=step.reference_s,
        )
        effect = toggling(evidence, explanation.index) if explanation.log_odds > _WORTH_MODELLING else None
        # A valve that is only partly open does far less than the model's would.
        if effect is not None and evidence.given(0.0, effect).chi2 < evidence.plain.chi2:
            change.link = explanation.index
        else:
            change.offsets = change.effect
        step.tracker.add(change)
