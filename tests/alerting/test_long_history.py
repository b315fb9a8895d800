"""What is repeated follows what is open, however much has ended."""

import math
import time
from contextlib import closing

from mainswatch.events.base import instant
from mainswatch.events.operations import AlertChanged, Recap, Silence
from mainswatch.store.database import Database
from mainswatch_services.alerting import silence_repository
from mainswatch_services.alerting.schema import VERSIONS
from tests.alerting.rig import action, location, running
from tests.services.fakes import DAY, HOUR, T


def test_a_recap_repeats_ended_alerts_only_to_one_who_may_lack_some(tmp_path):
    def repeated(**known):
        seen = len(rig.events(AlertChanged))
        rig.runtime.publish([Recap(network="town", at=instant(time.time()), **known)])
        assert rig.ask(action("none", "acknowledge"))  # refused, after the recap has been answered
        return {event.alert.id for event in rig.events(AlertChanged)[seen:]}

    with running(tmp_path) as rig:
        rig.find(location("open"), location("old", ended=True), location("older", ended=True))
        assert rig.ask(action("old", "note", text="Mended")) is None
        known = sum(alert.revision for alert in rig.alerts().values() if alert.ended_at)
        assert repeated(ended_revisions=known) == {"open"}
        missed_the_note, empty, released = {"ended_revisions": known - 1}, {"ended_revisions": 0}, {}
        for asker in (missed_the_note, empty, released):
            assert repeated(**asker) == {"open", "old", "older"}


def test_silences_are_found_by_their_times_whether_stored_before_the_upgrade_or_after(tmp_path):
    def silence(key, day, made_day):
        times = {"starts_at": instant(T + day * DAY), "ends_at": instant(T + day * DAY + HOUR)}
        return Silence(network="town", at=instant(T + made_day * DAY), by="ana", key=key, **times)

    def keys(found):
        return [one.key for one in found]

    year = [silence(f"day-{day}", day, day) for day in range(365)]
    with closing(Database(tmp_path / "a.sqlite3", VERSIONS[:4])) as old, old.transaction() as sql:
        rows = [(one.key, one.model_dump_json()) for one in (*year, silence("replay", 5, 364))]
        sql.executemany("INSERT INTO silence VALUES ('town', ?, ?)", rows)
    with closing(Database(tmp_path / "a.sqlite3", VERSIONS)) as database, database.transaction() as sql:
        silence_repository.add(sql, silence("later-replay", 9, 364))
        silence_repository.add(sql, silence("planned", 400, 364))
        now_s = T + 363 * DAY + HOUR
        listed = silence_repository.not_over(sql, "town", now_s, -math.inf)
        assert keys(listed) == ["day-364", "replay", "later-replay", "planned"]
        assert keys(silence_repository.not_over(sql, "town", now_s, T + 10 * DAY)) == ["day-364", "planned"]
        assert keys(
            silence_repository.in_force(sql, "town", [(now_s, now_s), (T + 5 * DAY, T + 5 * DAY)])
        ) == ["day-5", "replay"]
