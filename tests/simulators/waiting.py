"""Waiting on a condition, with a deadline that a loaded machine can meet."""

import time


def until(condition, gateways=None):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        gateways.idle(0.02) if gateways else time.sleep(0.02)
