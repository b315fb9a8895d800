"""A client of the planning service that knows only its events, as the console does."""

import uuid
from datetime import UTC, datetime

from mainswatch.bus import Publisher, Subscriber, topics
from mainswatch.events import DetectionStatus
from mainswatch.events.planning import Fleet, PlanningStatus, ResultPart, SendResult, StartJob, assembled
from tests.servers import wait_for

KINDS = {kind.topic: kind for kind in (PlanningStatus, Fleet, ResultPart, DetectionStatus)}


class Desk:
    def __init__(self, broker, network):
        self.network, self.heard = network, {kind: [] for kind in KINDS.values()}
        self.publisher = Publisher(broker)
        self._subscriber = Subscriber(broker, [topics.events(network, topic) for topic in KINDS])
        self._subscriber.wait_until_ready(60)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.publisher.close()
        self._subscriber.close()

    def all(self, kind):
        while messages := self._subscriber.take(0):
            self._subscriber.acknowledge(messages)
            for message in messages:
                sent = KINDS[message.topic.rpartition("/")[2]]
                self.heard[sent].append(sent.model_validate_json(message.payload))
        return self.heard[kind]

    def latest(self, kind=PlanningStatus):
        return wait_for(lambda: self.all(kind))[-1]

    def publish(self, event):
        self.publisher.publish(topics.events(self.network, event.topic), event.model_dump_json())
        self.publisher.flush()

    def ask(self, kind, request=None, **fields):
        """Return the refusal, if there is one."""
        request = request or uuid.uuid4().hex
        self.publish(kind(network=self.network, at=datetime.now(UTC), request=request, by="Ada", **fields))
        return wait_for(lambda: [one for one in self.latest().answers if one.request == request])[0].refusal

    def start(self, spec, **fields):
        job = uuid.uuid4().hex
        assert self.ask(StartJob, job, spec=spec, **fields) is None
        return job

    def job(self, name):
        return next(job for job in self.latest().jobs if job.id == name)

    def ended(self, name):
        wait_for(lambda: self.job(name).ended_at, 240)
        return self.job(name)

    def result(self, name):
        assert (job := self.ended(name)).state == "done", job.summary
        self.publish(SendResult(network=self.network, at=datetime.now(UTC), job=name))
        return wait_for(lambda: assembled(part for part in self.all(ResultPart) if part.job == name))
