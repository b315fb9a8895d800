"""How ingest's replicas divide the messages among themselves."""

from collections.abc import Sequence

from mainswatch_services.runtime.process import Runtime

VERSIONS = ["CREATE TABLE subscribed (filter TEXT PRIMARY KEY)"]


def subscriptions(runtime: Runtime, filters: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the filters to subscribe to, and those of earlier runs that the session may still have.

    A replica that is taken away stays in its group, where the broker goes on giving it a share that nobody
    reads. So each number of replicas has a group of its own.
    """
    replicas = runtime.settings.replicas
    share = f"$share/mainswatch-{runtime.deployment}-of-{replicas}/" if replicas > 1 else ""
    wanted = [share + topic for topic in filters]
    with runtime.open_state("ingest", VERSIONS).transaction() as sql:
        sql.executemany("INSERT OR IGNORE INTO subscribed VALUES (?)", [[topic] for topic in wanted])
        ever = {topic for (topic,) in sql.execute("SELECT filter FROM subscribed")}
    return wanted, sorted(ever - set(wanted))
