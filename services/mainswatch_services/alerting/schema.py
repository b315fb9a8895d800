"""The tables of `alerting.sqlite3`. They share a file so that a change and its consequences are one write."""

VERSIONS = [
    """
    CREATE TABLE incident (
        network TEXT, id TEXT, opened_s REAL, ended INTEGER, body TEXT, PRIMARY KEY (network, id)
    );
    CREATE TABLE sensor_fault (
        network TEXT, sensor TEXT, opened_s REAL, at_s REAL, body TEXT,
        PRIMARY KEY (network, sensor, opened_s)
    );
    CREATE TABLE water_balance (network TEXT, day TEXT, body TEXT, PRIMARY KEY (network, day))
    """,
    """
    CREATE TABLE alert (
        network TEXT, id TEXT, kind TEXT, ended INTEGER, body TEXT, told TEXT,
        revision INTEGER, announced INTEGER, review_s REAL, PRIMARY KEY (network, id)
    );
    CREATE INDEX alert_open ON alert (network) WHERE NOT ended;
    CREATE INDEX alert_unannounced ON alert (network) WHERE NOT announced;
    CREATE INDEX alert_review ON alert (review_s) WHERE review_s IS NOT NULL;
    CREATE TABLE outbox (
        number INTEGER PRIMARY KEY, receiver TEXT, key TEXT, network TEXT, alert TEXT, step TEXT, body TEXT,
        due_s REAL, attempts INTEGER DEFAULT 0, error TEXT, sent_s REAL, UNIQUE (receiver, key)
    );
    CREATE INDEX outbox_alert ON outbox (network, alert);
    CREATE INDEX outbox_pending ON outbox (receiver, number) WHERE sent_s IS NULL;
    CREATE TABLE request (network TEXT, key TEXT, body TEXT, refusal TEXT, PRIMARY KEY (network, key));
    CREATE TABLE verdict (network TEXT, incident TEXT, body TEXT, PRIMARY KEY (network, incident));
    CREATE TABLE silence (network TEXT, key TEXT, body TEXT, PRIMARY KEY (network, key));
    CREATE TABLE route (network TEXT, sensor TEXT, gateway TEXT, PRIMARY KEY (network, sensor));
    CREATE TABLE outage (
        network TEXT, gateway TEXT, alert TEXT, unheard INTEGER, ended_s REAL, PRIMARY KEY (network, gateway)
    );
    CREATE TABLE unexplained (network TEXT, alert TEXT, body TEXT, due_s REAL, PRIMARY KEY (network, alert))
    """,
    """
    CREATE TABLE network_change (
        network TEXT, id TEXT, opened_s REAL, at_s REAL, ended INTEGER, body TEXT, PRIMARY KEY (network, id)
    );
    CREATE TABLE diagnostic (network TEXT, topic TEXT, at_s REAL, body TEXT, PRIMARY KEY (network, topic))
    """,
    """
    CREATE TABLE night_flow (network TEXT, day TEXT, at_s REAL, body TEXT, PRIMARY KEY (network, day));
    CREATE TABLE upload_habit (
        network TEXT, kind TEXT, name TEXT, body TEXT, PRIMARY KEY (network, kind, name)
    );
    CREATE TABLE report_period (every TEXT PRIMARY KEY, last_day TEXT);
    CREATE TABLE report_outbox (
        receiver TEXT, key TEXT, last_day TEXT, body TEXT, due_s REAL, attempts INTEGER,
        PRIMARY KEY (receiver, key)
    )
    """,
    """
    ALTER TABLE silence ADD COLUMN starts_s REAL;
    ALTER TABLE silence ADD COLUMN ends_s REAL;
    ALTER TABLE silence ADD COLUMN replayed INTEGER;
    UPDATE silence SET
        starts_s = round((julianday(json_extract(body, '$.starts_at')) - 2440587.5) * 86400, 3),
        ends_s = round((julianday(json_extract(body, '$.ends_at')) - 2440587.5) * 86400, 3),
        replayed = julianday(json_extract(body, '$.ends_at')) <= julianday(json_extract(body, '$.at'));
    CREATE INDEX silence_end ON silence (network, replayed, ends_s);
    CREATE INDEX alert_ended ON alert (network, revision, ended) WHERE ended;
    CREATE INDEX incident_open ON incident (network) WHERE NOT ended;
    CREATE INDEX network_change_open ON network_change (network) WHERE NOT ended
    """,
]
