"""Answers each anomaly with a location. It keeps no state."""

from collections.abc import Callable
from typing import TypeAlias

from prometheus_client import Counter

from mainswatch.events import Anomaly, Location
from mainswatch.events.delivery import ChainedAnomaly, ChainedLocation
from mainswatch.network import Network
from mainswatch_services.runtime.process import Runtime

Locate: TypeAlias = Callable[[Anomaly], Location]


class IdentificationService:
    def __init__(self, runtime: Runtime, make_locate: Callable[[Network], Locate]) -> None:
        self._runtime = runtime
        self._locate = {name: make_locate(runtime.districts[name].network) for name in runtime.owned}
        self._answered = Counter(
            "mainswatch_identification_locations", "Anomalies answered", ["network"], registry=runtime.metrics
        )
        for name in runtime.owned:
            self._answered.labels(name)
        runtime.listen("identification", [ChainedAnomaly], self._handle)

    def _handle(self, anomalies: list[ChainedAnomaly]) -> None:
        self._runtime.publish(
            ChainedLocation(**dict(self._locate[anomaly.network](anomaly)), follows=anomaly.follows)
            for anomaly in anomalies
        )
        for anomaly in anomalies:
            self._answered.labels(anomaly.network).inc()
