"""When moves are proposed, and what approving and confirming them does."""

import pytest

from mainswatch import InputError
from mainswatch.events import DetectionStatus, SensorHealth
from mainswatch.events.base import instant
from mainswatch.events.findings import SensorStatus
from mainswatch.events.planning import ConfirmMove, DecideProposal, Move, PlacementSpec, RedeploymentSpec
from mainswatch.network import Sensor, load
from mainswatch_services.planning import faults, requests
from mainswatch_services.planning.book import Book
from mainswatch_services.planning.orders import Outcome
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.settings import NetworkSettings

T, HOUR = 1_704_067_200, 3600
LOGGERS = [
    Sensor(name, "pressure", site, elevation_m=215.0)
    for name, site in zip("abcd", ("10", "11", "12", "13"), strict=True)
]
SOURCE = Sensor("s", "pressure", "9", elevation_m=230.0)
MOVES = (
    Move(number=1, action="remove", sensor="a", from_site="10", to_site=None),
    Move(number=2, action="move", sensor="b", from_site="11", to_site="22"),
    Move(number=3, action="install", sensor="P-31", from_site=None, to_site="31"),
)
ASKED = {"network": "town", "at": instant(T), "request": "r", "by": "Ada"}


@pytest.fixture(scope="module")
def town():
    settings = NetworkSettings(name="town", network="Net1", sensors="sensors.csv")
    return District(settings, load("Net1"), [*LOGGERS, Sensor("m", "flow", "9"), SOURCE])


def see(book, town, hours, faulty):
    unread = dict.fromkeys(["last_reading_at", "measured", "expected", "threshold"])
    sensors = [SensorStatus(sensor=name, state="faulty", unit="m", **unread) for name in faulty]
    at = instant(T + hours * HOUR)
    faults.note_status(book, DetectionStatus(network="town", at=at, learned=1, sensors=sensors), town)


def finish(book, fleet=None):
    (job,) = book.unfinished
    book.end_job(job.id, "done", "")
    book.propose(job, Outcome(summary="", moves=MOVES), fleet or book.fleet)
    return job.id


def proposed(book, name="asked"):
    book.add_job(name, RedeploymentSpec(), "Ada")
    return finish(book)


def decide(book, proposal, approve=True):
    requests.decide_proposal(book, DecideProposal(**ASKED, proposal=proposal, approve=approve))


def confirm(book, town, move, proposal="asked", newest_s=T, **spare):
    requests.confirm_move(book, ConfirmMove(**ASKED, proposal=proposal, move=move, **spare), town, newest_s)


def test_a_lasting_fault_brings_one_proposal_and_a_rejection_stands(town):
    book = Book()
    see(book, town, 0, "a")
    see(book, town, 11.5, "a")
    assert not book.jobs
    see(book, town, 12, "a")
    assert [job.spec.failed for job in book.unfinished] == [["a"]]
    decide(book, finish(book), approve=False)
    see(book, town, 100, "a")
    assert len(book.jobs) == 1


@pytest.mark.parametrize(
    "seen",
    [["a", "", "a"], ["m", "m", "m"], ["s", "s", "s"], ["ab", "ab", "ab"]],
    ids=["brief", "meter", "reservoir gauge", "outage"],
)
def test_no_move_is_proposed_for(town, seen):
    book = Book()
    for step, faulty in enumerate(seen):
        see(book, town, 12 * step, faulty)
    assert not book.jobs


def test_a_catch_up_dates_a_fault_from_when_it_was_named(town):
    book = Book()
    named = SensorHealth(network="town", at=instant(T), sensor="a", kind="stuck", opened_at=instant(T))
    faults.note_fault(book, named)
    see(book, town, 20, "a")
    assert book.unfinished


@pytest.mark.parametrize("while_planning", [False, True])
def test_a_recovery_withdraws_the_proposal(town, while_planning):
    book = Book()
    see(book, town, 0, "a")
    see(book, town, 12, "a")
    see(book, town, 13, "" if while_planning else "a")
    proposal = finish(book)
    see(book, town, 14, "")
    with pytest.raises(InputError, match="outdated"):
        decide(book, proposal)


def test_a_proposal_for_an_earlier_fleet_is_made_again(town):
    book = Book()
    see(book, town, 0, "a")
    see(book, town, 12, "a")
    assert book.proposals[finish(book, fleet=book.fleet + 1)].state == "outdated"
    see(book, town, 13, "a")
    assert book.proposals[finish(book)].state == "open"


def test_each_confirmed_move_makes_a_version_in_any_order(town):
    book = Book()
    decide(book, proposed(book))
    confirm(book, town, 3, newest_s=T + 1799, sensor="spare 7", unit="psi")
    confirm(book, town, 1, newest_s=T + 1800)
    assert book.proposals["asked"].state == "approved"
    confirm(book, town, 2, newest_s=0)
    assert book.proposals["asked"].state == "done"
    assert [(move.sensor, move.fleet) for move in book.proposals["asked"].moves] == [
        ("a", 3),
        ("b", 4),
        ("spare 7", 2),
    ]
    assert [change.since.timestamp() - T for change in book.changes] == [1800, 3600, 3600]
    fleet = {sensor.id: sensor for sensor in town.timeline(book.changes).latest}
    assert {name: one.element for name, one in fleet.items()} == {
        "b": "22",
        "c": "12",
        "d": "13",
        "m": "9",
        "s": "9",
        "spare 7": "31",
    }
    assert fleet["spare 7"].scale == pytest.approx(0.703, abs=1e-3)
    assert (book.changes[-1].added.elevation_m, fleet["b"].elevation_m, fleet["c"].elevation_m) == (
        None,
        None,
        215,
    )


def test_what_is_refused_changes_nothing(town):
    book = Book()
    proposed(book)
    with pytest.raises(InputError, match="open, not approved"):
        confirm(book, town, 1)
    decide(book, "asked")
    confirm(book, town, 1)
    proposed(book, "second")
    before = book.model_copy(deep=True)
    for refused, why in (
        (lambda: confirm(book, town, 1), "Ada has confirmed"),
        (lambda: confirm(book, town, 4), "no such move"),
        (lambda: confirm(book, town, 2, sensor="x"), "Only a spare"),
        (lambda: confirm(book, town, 3, sensor="c"), "another id"),
        (lambda: confirm(book, town, 3, unit="gpm"), "gpm"),
        (lambda: decide(book, "second"), "being carried out"),
        (lambda: decide(book, "third"), "no such proposal"),
    ):
        with pytest.raises(InputError, match=why):
            refused()
    assert book == before
    confirm(book, town, 2)
    assert book.proposals["second"].state == "outdated"


def test_a_job_is_given_up_after_three_crashes_but_not_after_orderly_stops():
    book = Book()
    book.add_job("job", PlacementSpec(), "Ada")
    for _ in range(5):
        assert book.start_job("job")
        book.put_back("job")
    assert [book.start_job("job") for _ in range(4)] == [True, True, True, False]
    assert book.jobs["job"].state == "failed"


def test_old_jobs_are_forgotten_but_not_one_whose_moves_are_being_made():
    book = Book()
    decide(book, proposed(book))
    for number in range(40):
        book.add_job(str(number), PlacementSpec(), "Ada")
        book.end_job(str(number), "done", "")
    book.forget_the_oldest()
    assert list(book.jobs) == ["asked", *map(str, range(10, 40))] and list(book.proposals) == ["asked"]
