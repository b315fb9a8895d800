"""Passes operators' verdicts to the detectors. Alerting sends each until it is told that it was taken."""

from collections.abc import Mapping

from mainswatch.events.operations import Verdict, VerdictTaken
from mainswatch_services.detection.watch import Watch
from mainswatch_services.runtime.process import Runtime


def listen_for_verdicts(runtime: Runtime, watches: Mapping[str, Watch]) -> None:
    def take(verdicts: list[Verdict]) -> None:
        for verdict in verdicts:
            watches[verdict.network].close_incident(verdict)
            runtime.publish([VerdictTaken(**verdict.model_dump(include=set(VerdictTaken.model_fields)))])

    runtime.listen("detection-verdicts", [Verdict], take, durable=False)
