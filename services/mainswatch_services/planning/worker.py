"""The worker process: one order on standard input, then steps and an outcome on standard output."""

import math
import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from mainswatch import InputError
from mainswatch.events.planning import PlacementSpec, SeismicSpec
from mainswatch_services.planning.orders import Order, Outcome, Step

NICENESS = 10
STEP_INTERVAL_S = 0.25


class Steps:
    """Tells of each new stage, and of better figures a few times a second."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._stage, self._told_at = stream, "", -math.inf

    def __call__(self, step: Step) -> None:
        if step.stage != self._stage or time.monotonic() - self._told_at > STEP_INTERVAL_S:
            self._stage, self._told_at = step.stage, time.monotonic()
            print(step.model_dump_json(), file=self._stream, flush=True)


def carry_out(order: Order, steps: Steps) -> Outcome:
    """Each kind imports its own libraries, which take seconds to load."""
    if isinstance(order.spec, SeismicSpec):
        from mainswatch_services.planning.hardening import run_seismic

        return run_seismic(order, order.spec, steps)
    from mainswatch_services.planning.siting import run_placement, run_redeployment

    if isinstance(order.spec, PlacementSpec):
        return run_placement(order, order.spec, steps)
    return run_redeployment(order, order.spec, steps)


def _give_way() -> None:
    """Let detection have the processor first, and be the one that Linux ends when memory runs out."""
    with suppress(AttributeError, OSError):
        os.nice(NICENESS)
        Path("/proc/self/oom_score_adj").write_text("1000", encoding="ascii")


def _end_with_service() -> None:
    os.read(0, 1)  # returns when the service ends, even by SIGKILL
    os._exit(1)


def _without_folders(text: str, order: Order) -> str:
    for path in filter(None, (Path(order.model), order.costs, *order.layers.values())):
        text = text.replace(str(path), path.name)
    return text


def main() -> None:
    _give_way()
    order = Order.model_validate_json(sys.stdin.buffer.readline())
    threading.Thread(target=_end_with_service, daemon=True).start()
    with os.fdopen(os.dup(1), "w", encoding="utf-8") as stream:
        os.dup2(2, 1)  # solvers print
        try:
            outcome = carry_out(order, Steps(stream))
        except (InputError, OSError) as error:
            outcome = Outcome(summary=_without_folders(str(error), order))
        print(outcome.model_dump_json(), file=stream)


if __name__ == "__main__":
    main()
