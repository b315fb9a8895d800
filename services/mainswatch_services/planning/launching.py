"""Runs one order in a worker process, which can be ended at any moment."""

import logging
import os
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress

from pydantic import TypeAdapter, ValidationError

from mainswatch_services.planning.orders import Order, Outcome, Step

log = logging.getLogger(__name__)

COMMAND = [sys.executable, "-P", "-m", "mainswatch_services.planning.worker"]
OVERTIME_S = 1800
"""Beyond the search's own limit, for reading the model and drawing the result."""
POLL_S = 0.1
_LINE: TypeAdapter[Step | Outcome] = TypeAdapter(Step | Outcome)


def run_in_worker(
    order: Order, on_step: Callable[[Step], object], wanted: Callable[[], bool]
) -> Outcome | None:
    """Return the outcome, or None if the job stopped being wanted."""
    outcomes: list[Outcome] = []
    printed: deque[bytes] = deque(maxlen=40)

    def read(lines: Iterable[bytes]) -> None:
        for line in lines:
            with suppress(ValidationError):  # the worker was ended in mid-line
                told = _LINE.validate_json(line)
                if isinstance(told, Outcome):
                    outcomes.append(told)
                else:
                    on_step(told)

    deadline = time.monotonic() + order.spec.time_limit_s + OVERTIME_S
    with _started() as worker:
        assert worker.stdin and worker.stdout and worker.stderr
        readers = [
            threading.Thread(target=read, args=[worker.stdout], daemon=True),
            threading.Thread(target=printed.extend, args=[worker.stderr], daemon=True),
        ]
        try:
            for reader in readers:
                reader.start()
            with suppress(BrokenPipeError):
                worker.stdin.write(order.model_dump_json().encode() + b"\n")
                worker.stdin.flush()
            while readers[0].is_alive() and wanted() and time.monotonic() < deadline:
                readers[0].join(POLL_S)
        finally:
            worker.kill()
            for reader in readers:
                reader.join()
    if outcomes or not wanted():
        return next(iter(outcomes), None)
    if time.monotonic() >= deadline:
        return Outcome(summary=f"Stopped {OVERTIME_S // 60} minutes after its time limit. Try a smaller job.")
    log.error("The worker failed. %s", b"".join(printed).decode(errors="replace"), extra={"job": order.job})
    return Outcome(summary="The worker ended without an answer, perhaps for lack of memory. See the log.")


def _started() -> "subprocess.Popen[bytes]":
    """In its own session, so that Ctrl-C stops the service and leaves the job to be run again."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MAINSWATCH_")}
    return subprocess.Popen(
        COMMAND,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=environment | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        start_new_session=True,
    )
