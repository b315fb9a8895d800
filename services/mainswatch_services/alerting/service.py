"""Records findings and operators' requests, has people told of them, and serves the report."""

import time
from dataclasses import replace
from functools import partial
from sqlite3 import Connection
from typing import get_args

from fastapi import HTTPException
from prometheus_client import Gauge

from mainswatch.events import (
    Coverage,
    DetectionStatus,
    Event,
    IncidentChanged,
    NetworkChanged,
    SensorHealth,
    Stored,
)
from mainswatch.events.delivery import Recorded, SetAside
from mainswatch.events.operations import Action, LiftSilence, Recap, Silence
from mainswatch.events.planning import Fleet
from mainswatch.events.report import Incident, Report, SensorFault
from mainswatch_services.alerting import casebook, desk
from mainswatch_services.alerting.announcer import Announcer
from mainswatch_services.alerting.assessment import leak_alert
from mainswatch_services.alerting.coverage import CoverageGauges, follow_coverage
from mainswatch_services.alerting.dispatch import Dispatch
from mainswatch_services.alerting.ledger import Finding, Ledger, Status, Subject
from mainswatch_services.alerting.network_changes import follow_change
from mainswatch_services.alerting.notifier import Notifier
from mainswatch_services.alerting.outages import Outages
from mainswatch_services.alerting.progress import Progress
from mainswatch_services.alerting.pulse import Pulse
from mainswatch_services.alerting.receivers import receivers_of, report_recipients
from mainswatch_services.alerting.report_mail import ReportMail
from mainswatch_services.alerting.schema import VERSIONS
from mainswatch_services.alerting.set_aside import follow_set_aside
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.fleets import Fleets
from mainswatch_services.runtime.process import Runtime

KINDS: list[type[Finding]] = list(get_args(Finding))
REQUESTS: list[type[desk.AnyRequest | Recap]] = [Action, Silence, LiftSilence, Recap]
REVIEW_S, PULSE_S, REPORT_S = 0.25, 1.0, 1.0


class AlertingService:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        receivers, recipients = receivers_of(runtime.settings), report_recipients(runtime.settings)
        self._fleets = Fleets(runtime, "alerting", runtime.owned, self._take_up)
        self._districts = {name: self._district(name) for name in runtime.owned}
        self._database = database = runtime.open_state("alerting", VERSIONS)
        self.ledger = Ledger(database, self._follow)
        self._progress = Progress(runtime.store if receivers else None)
        self._pulses = {name: Pulse(database, name) for name in runtime.owned}
        self._announcer = Announcer(runtime, database, self._progress)
        self._notifier = Notifier(database, self._progress, receivers, runtime.settings.console_url)
        self._dispatch = Dispatch(runtime, database, receivers, self._announcer.wake)
        self._changed = runtime.workers.bell()
        for metric, meaning, count in (
            ("mainswatch_open_incidents", "Leaks that have not ended", self.ledger.open_incidents),
            (
                "mainswatch_open_network_changes",
                "Other changes that have not ended",
                self.ledger.open_changes,
            ),
        ):
            gauge = Gauge(metric, meaning, ["network"], registry=runtime.metrics)
            for name in runtime.owned:
                gauge.labels(name).set_function(partial(count, name))
        self._coverage_gauges = CoverageGauges(runtime.metrics)
        for name in runtime.owned:
            self._coverage_gauges.show(self.ledger.coverage(name))
        runtime.listen("alerting", KINDS, self._record)
        runtime.listen("alerting-requests", REQUESTS, self._answer)
        runtime.listen("alerting-arrivals", [Stored], self._note_arrivals, durable=False)
        runtime.listen("alerting-progress", [DetectionStatus], self._progress.note_statuses, durable=False)
        runtime.workers.add("alerting-notifier", self._review)
        runtime.workers.add("alerting-pulse", self._check_pulses)
        if recipients and runtime.owned:
            districts = [runtime.districts[name] for name in runtime.owned]
            reports = ReportMail(database, runtime.settings, districts, recipients, self._progress.judged_s)
            names = [recipient.name for recipient in recipients]
            for name in names:
                self._dispatch.measure(name, partial(reports.pending, name))
            runtime.workers.add("alerting-report", partial(self._mail_reports, reports, names))
        runtime.app.add_api_route(
            "/api/v1/networks/{name}/report",
            self.report,
            tags=["incidents"],
            responses={404: {"description": "No such network here"}},
        )

    def report(self, name: str) -> Report:
        """Incidents, faults, changes, days and nights, oldest first; leakage, coverage and calibration."""
        if name not in self._runtime.owned:
            elsewhere = name in self._runtime.districts
            raise HTTPException(
                404, "Another replica owns this network." if elsewhere else "No such network."
            )
        district = self._runtime.districts[name]
        return self.ledger.report(name, district.network.pipe_ids, district.leakage_settings())

    def _district(self, network: str) -> District:
        return replace(self._runtime.districts[network], sensors=self._fleets[network].latest)

    def _take_up(self, fleet: Fleet) -> None:
        self._fleets.keep(fleet.network, fleet.changes)
        self._districts[fleet.network] = self._district(fleet.network)
        self._pulses[fleet.network].wake()

    def _record(self, findings: list[Finding]) -> None:
        for network in {finding.network for finding in findings if isinstance(finding, SensorHealth)}:
            self._pulses[network].save_routes()
        entries = self.ledger.record(findings)
        self._progress.note_findings(one for one in findings if not isinstance(one, Status))
        for network in {finding.network for finding in findings if isinstance(finding, Coverage)}:
            self._coverage_gauges.show(self.ledger.coverage(network))
        self._changed.set()
        events: list[Event] = []
        for network, entry in entries.items():
            # Sent even when nothing changed: a repeat may mean that the first was never published.
            events += [
                IncidentChanged(network=network, at=incident.updated_at, incident=incident)
                for incident in entry.incidents.values()
            ]
            events.append(Recorded(network=network, at=findings[-1].at, receipts=entry.receipts))
        self._runtime.publish(events)

    def _follow(self, sql: Connection, network: str, subject: Subject) -> None:
        district = self._districts[network]
        if isinstance(subject, SensorFault):
            pulse = self._pulses[network]
            Outages(sql, district, time.time(), pulse.longest_wait_s).follow(subject)
            pulse.wake()
        elif isinstance(subject, NetworkChanged):
            follow_change(sql, district.network, subject)
        elif isinstance(subject, Coverage):
            follow_coverage(sql, subject)
        elif isinstance(subject, SetAside):
            follow_set_aside(sql, subject)
        elif isinstance(subject, Incident):
            before = casebook.get(sql, network, subject.id)
            casebook.put(sql, network, leak_alert(before, subject, district.settings.large_leak))

    def _answer(self, events: list[desk.AnyRequest | Recap]) -> None:
        with self._database.transaction() as sql:
            answers = [
                desk.answer(sql, one, self._districts[one.network], self._progress.judged_s(one.network))
                for one in events
                if not isinstance(one, Recap)
            ]
        self._changed.set()
        recaps = {(one.network, one.ended_revisions): one for one in events if isinstance(one, Recap)}
        for recap in recaps.values():
            self._announcer.recap(recap)
        self._announcer.flush({event.network for event in events})
        self._runtime.publish(answers)

    def _note_arrivals(self, events: list[Stored]) -> None:
        for event in events:
            self._pulses[event.network].note(event)

    def _review(self) -> None:
        self._changed.wait(REVIEW_S)
        self._changed.clear()
        for _ in self._notifier.review(self._districts):
            self._dispatch.wake()
            self._announcer.wake()

    def _mail_reports(self, reports: ReportMail, names: list[str]) -> None:
        workers = self._runtime.workers
        reports.compose()
        for name in names:
            if (sent := reports.deliver(name, partial(workers.persist, "alerting-report"))) is not None:
                self._dispatch.count(name, "sent" if sent else "failed")
        workers.stopping.wait(REPORT_S)

    def _check_pulses(self) -> None:
        began, now_s = time.thread_time(), time.time()
        for name, pulse in self._pulses.items():
            if pulse.is_due(now_s):
                pulse.check(self._districts[name])
        # With many networks, the round is made less often rather than take more of a core.
        self._runtime.workers.stopping.wait(max(PULSE_S, 100 * (time.thread_time() - began)))
