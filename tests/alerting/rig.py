"""Alerting behind a real broker, with the test in the place of identification and the console."""

import time
from contextlib import contextmanager

from mainswatch.events import IncidentChanged, Location, SensorHealth
from mainswatch.events.base import instant
from mainswatch.events.delivery import Recorded, receipt
from mainswatch.events.operations import Action, AlertChanged, Answer, SilencesChanged
from mainswatch_services.cli import wiring
from mainswatch_services.runtime.configuration import read_settings
from tests.servers import wait_for
from tests.services.fakes import HOUR, T, write_settings

HEARD = [AlertChanged, Answer, SilencesChanged, IncidentChanged, Recorded]


def location(name, hours=0, *, flow=10, pipe="10", sure=False, ended=False, start_s=T, candidates=None):
    at = instant(start_s + hours * HOUR)
    return Location(
        network="town",
        at=at,
        incident=name,
        opened_at=instant(start_s),
        began_at=instant(start_s - HOUR),
        ended_at=at if ended else None,
        flow_m3h=flow,
        water_lost_m3=flow * (hours + 1),
        changes=[],
        nearest_signatures=[],
        candidates=[
            {"pipe": one, "probability": share} for one, share in (candidates or {pipe: 0.9}).items()
        ],
        best_pipe=pipe,
        probability_within_reach=0.9 if sure else 0.2,
        dispatch=sure,
    )


def from_the_meters(name, *, flow=10, **more):
    """A leak with no place, as the meters alone open one."""
    return location(name, flow=flow).model_copy(update={"candidates": [], "best_pipe": None, **more})


def health(sensor, kind="silent", *, opened_s=T, ended_s=None):
    times = {"at": instant(ended_s or opened_s), "ended_at": ended_s and instant(ended_s)}
    return SensorHealth(network="town", sensor=sensor, kind=kind, opened_at=instant(opened_s), **times)


def action(alert, kind, by="ana", **more):
    return Action(network="town", at=instant(time.time()), by=by, alert=alert, kind=kind, **more)


class Rig:
    def __init__(self, system, heard):
        self.system, self.runtime, self.heard = system, system.runtime, heard

    def events(self, kind):
        return [event for event in list(self.heard) if isinstance(event, kind)]

    def find(self, *findings):
        """Return once they are recorded."""
        seen = len(self.events(Recorded))
        self.runtime.publish(findings)
        receipts = set(map(receipt, findings))
        wait_for(
            lambda: receipts <= {one for event in self.events(Recorded)[seen:] for one in event.receipts}
        )

    def ask(self, request):
        """Return the refusal, or None."""
        seen = len(self.events(Answer))
        self.runtime.publish([request])
        return wait_for(lambda: [one for one in self.events(Answer)[seen:] if one.key == request.key])[
            0
        ].refusal

    def alerts(self):
        changes = sorted(self.events(AlertChanged), key=lambda event: event.alert.revision)
        return {event.alert.id: event.alert for event in changes}

    def alert(self, name, until=bool):
        return wait_for(lambda: (alert := self.alerts().get(name)) and until(alert) and alert)

    def report(self):
        return self.system.services["alerting"].report("town")


@contextmanager
def running(folder, *services, variables=None, **settings):
    heard = []
    config = write_settings(folder, **settings)
    config.write_text(config.read_text().replace("network = null\n", ""))
    given = read_settings({"config": config, "port": 0}, variables or {})

    def listen(runtime):
        runtime.listen("test", HEARD, heard.extend, durable=False)

    with wiring.running(given, ["alerting", *services], extend=listen) as system:
        system.runtime.wait_until_ready()
        yield Rig(system, heard)
