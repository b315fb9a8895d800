"""Deletes old readings. Age counts back from where detection has come, so none goes unjudged."""

import logging
import math
import time

from mainswatch.events import DetectionStatus
from mainswatch_services.runtime.process import Runtime

log = logging.getLogger(__name__)

SWEEP_INTERVAL_S = 6 * 3600.0
"""Deleting is slow in InfluxDB, so it is done seldom."""


class Retention:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._keep_s = {
            name: keep_s
            for name in runtime.owned
            if (keep_s := runtime.districts[name].settings.retention) is not None
        }
        self._swept_at = dict.fromkeys(self._keep_s, -math.inf)
        runtime.listen("retention", [DetectionStatus], self._sweep, durable=False, networks=self._keep_s)

    def _sweep(self, statuses: list[DetectionStatus]) -> None:
        for name, status in {status.network: status for status in statuses}.items():
            if time.monotonic() - self._swept_at[name] >= SWEEP_INTERVAL_S:
                self._swept_at[name] = time.monotonic()
                before_s = min(status.at.timestamp(), time.time()) - self._keep_s[name]
                try:
                    self._runtime.store.forget(name, before_s)
                except OSError as error:  # which must not make ingest unready: the next sweep will do
                    self._runtime.workers.failures.labels("retention").inc()
                    log.error("Old readings were not deleted: %s", error, extra={"network": name})
