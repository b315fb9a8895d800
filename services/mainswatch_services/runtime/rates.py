"""How often each caller may do something."""

import time
from collections import OrderedDict
from collections.abc import Hashable

MAX_CALLERS = 10_000


class Allowance:
    """A token bucket for each caller. Only the most recent callers are remembered."""

    def __init__(self, per_s: float, burst: float) -> None:
        self._per_s, self._burst = per_s, burst
        self._buckets: OrderedDict[Hashable, tuple[float, float]] = OrderedDict()

    def wait_s(self, caller: Hashable) -> float:
        """Return how long until the caller may go again: zero if now."""
        return max(1 - self._tokens(caller), 0) / self._per_s

    def spend(self, caller: Hashable) -> None:
        self._buckets[caller] = self._tokens(caller) - 1, time.monotonic()
        self._buckets.move_to_end(caller)
        if len(self._buckets) > MAX_CALLERS:
            self._buckets.popitem(last=False)

    def _tokens(self, caller: Hashable) -> float:
        tokens, at = self._buckets.get(caller, (self._burst, time.monotonic()))
        return min(tokens + (time.monotonic() - at) * self._per_s, self._burst)
