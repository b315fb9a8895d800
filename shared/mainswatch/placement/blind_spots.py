"""What detection has learned of its own coverage, as inputs to a redeployment."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from mainswatch.network import Network, Sensor
from mainswatch.network.sensor_kinds import fixed_logger_sites, is_logger
from mainswatch.placement.problem import Sites
from mainswatch.wording import counted

MOST_PRIORITY = 10.0
"""A few pipes that no site can see must not outweigh the rest of the network."""
_WELL_COVERED_SHARE = 0.1


def blind_spot_priorities(network: Network, detectable_m3h: Mapping[str, float | None]) -> dict[str, float]:
    """Weigh each pipe by its smallest detectable burst, from 1 in the best-covered tenth of the length.

    None means that no burst would be seen. A pipe that is not named gets the median, and ids that the model
    lacks are passed over.
    """
    named = np.array([pipe in detectable_m3h for pipe in network.pipe_ids])
    if not named.any():
        return {}
    burst_m3h = np.array([detectable_m3h.get(pipe) for pipe in network.pipe_ids], dtype=float)
    length_m, seen = network.length_m[network.pipes], np.isfinite(burst_m3h)
    priority = np.full(len(named), MOST_PRIORITY)
    if seen.any():
        best_m3h = np.quantile(
            burst_m3h[seen], _WELL_COVERED_SHARE, weights=length_m[seen], method="inverted_cdf"
        )
        priority[seen] = np.clip(burst_m3h[seen] / max(best_m3h, 1e-6), 1.0, MOST_PRIORITY)
    priority[~named] = np.median(priority[named])
    return dict(zip(network.pipe_ids, priority.tolist(), strict=True))


def noise_by_site(
    network: Network, working: Iterable[Sensor], sensor_noise_m: Mapping[str, float]
) -> dict[str, float]:
    """Return the learned noise at each junction that has a logger. Of two loggers, the quieter counts."""
    learned = [one for one in working if one.id in sensor_noise_m and is_logger(network, one)]
    learned.sort(key=lambda one: -sensor_noise_m[one.id])
    return {one.element: sensor_noise_m[one.id] for one in learned}


def keeping_valve_gauges(network: Network, working: Iterable[Sensor], sites: Sites) -> Sites:
    """Fix the loggers that show a valve's setting. They see few leaks, but coverage depends on them."""
    fixed = fixed_logger_sites(network, working)
    return replace(
        sites,
        installed=[*sites.installed, *fixed],
        forbidden=[site for site in sites.forbidden if site not in fixed],
    )


def coverage_in_words(priorities: Mapping[str, float], noise_m: Mapping[str, float]) -> str:
    """Say what a plan took from coverage, or nothing if it took nothing."""
    uses = ["aims at detection's blind spots"] if priorities else []
    uses += [f"uses the learned noise of {counted(len(noise_m), 'logger')}"] if noise_m else []
    return f"The plan {' and '.join(uses)}." if uses else ""
