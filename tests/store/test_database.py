import pytest

from mainswatch import InputError
from mainswatch.store import StoreError
from mainswatch.store.database import Database

FIRST, SECOND = "CREATE TABLE a (x)", "ALTER TABLE a ADD y; UPDATE a SET y = 2 * x"


def test_an_older_file_is_upgraded_and_a_newer_one_refused(tmp_path):
    with Database(tmp_path / "state", [FIRST]).transaction() as sql:
        sql.execute("INSERT INTO a VALUES (1)")
    with Database(tmp_path / "state", [FIRST, SECOND]).transaction() as sql:
        assert sql.execute("SELECT * FROM a").fetchall() == [(1, 2)]
    with pytest.raises(InputError, match="later Mainswatch"):
        Database(tmp_path / "state", [FIRST])


def test_a_full_disk_keeps_nothing_of_the_transaction_and_can_be_retried(tmp_path):
    database = Database(tmp_path / "state", [FIRST])
    with pytest.raises(StoreError, match="full"), database.transaction() as sql:
        sql.execute("PRAGMA max_page_count = 5")
        sql.execute("INSERT INTO a VALUES (1)")
        sql.execute("INSERT INTO a VALUES (zeroblob(1000000))")
    with database.transaction() as sql:
        assert sql.execute("SELECT count(*) FROM a").fetchone() == (0,)


def test_another_kind_of_file_is_named_and_left_alone(tmp_path):
    (tmp_path / "state").write_text("precious " * 100)
    with pytest.raises(InputError, match="state: file is not a database"):
        Database(tmp_path / "state", [FIRST])
    assert (tmp_path / "state").read_text() == "precious " * 100
