"""The silences on disk. Those that are over are kept for late findings, and are read only for those."""

from collections.abc import Iterable
from sqlite3 import Connection

from mainswatch.events.operations import Silence


def add(sql: Connection, silence: Silence) -> None:
    times_s = silence.starts_at.timestamp(), silence.ends_at.timestamp()
    row = silence.network, silence.key, silence.model_dump_json(), *times_s, silence.is_for_replay
    sql.execute("INSERT INTO silence VALUES (?, ?, ?, ?, ?, ?)", row)


def lift(sql: Connection, network: str, key: str) -> bool:
    """Say whether there was such a silence."""
    return sql.execute("DELETE FROM silence WHERE network = ? AND key = ?", (network, key)).rowcount > 0


def not_over(sql: Connection, network: str, now_s: float, reached_s: float) -> list[Silence]:
    """Return those in force or to come. One for a replay goes by `reached_s`, the readings' time."""
    part = "SELECT rowid, body FROM silence WHERE network = ? AND replayed = ? AND ends_s > ?"
    rows = sql.execute(f"{part} UNION ALL {part}", (network, False, now_s, network, True, reached_s))
    return [Silence.model_validate_json(body) for _, body in sorted(rows)]


def in_force(sql: Connection, network: str, spans_s: Iterable[tuple[float, float]]) -> list[Silence]:
    """Return those that hold at some time in any of these spans, each given by its first and last time."""
    query = """SELECT rowid, body FROM silence
        WHERE network = ? AND replayed IN (0, 1) AND ends_s > ? AND starts_s <= ?"""
    rows = {row for span_s in spans_s for row in sql.execute(query, (network, *span_s))}
    return [Silence.model_validate_json(body) for _, body in sorted(rows)]
