"""What each request does to the book. One that is refused raises `InputError`, having changed nothing."""

import math

from mainswatch import InputError
from mainswatch.events.base import instant
from mainswatch.events.delivery import HALF_HOUR_S
from mainswatch.events.planning import (
    CancelJob,
    ConfirmMove,
    DecideProposal,
    FleetChange,
    Move,
    Proposal,
    RedeploymentSpec,
    SeismicSpec,
    StartJob,
)
from mainswatch.events.timeline import Timeline
from mainswatch.network import Sensor
from mainswatch.tables import make_sensor
from mainswatch_services.planning.book import Book
from mainswatch_services.planning.inputs import layer_files
from mainswatch_services.runtime.districts import District


def start_job(book: Book, request: StartJob, district: District) -> None:
    spec = request.spec
    if district.network.is_empty:
        raise InputError(
            f"Planning needs a model, and {district.name} has none. Give it one in the settings."
        )
    if isinstance(spec, SeismicSpec):
        if not {"liquefaction", "faults"} & {*request.layers, *layer_files(district.settings)}:
            raise InputError(
                "No hazard is known. Upload liquefaction areas or faults, or list them in the settings."
            )
    elif isinstance(spec, RedeploymentSpec):
        ids = {sensor.id for sensor in district.timeline(book.changes).latest}
        if strangers := set(spec.failed or ()) - ids:
            raise InputError(f"The fleet has no sensor {min(strangers)!r}. Check the id.")
    book.add_job(request.request, spec, request.by)


def cancel_job(book: Book, request: CancelJob) -> None:
    job = book.jobs.get(request.job)
    if job is None or job not in book.unfinished:
        raise InputError(f"The job has ended already: it is {job.state}." if job else "There is no such job.")
    book.end_job(job.id, "cancelled", f"Cancelled by {request.by}.")


def decide_proposal(book: Book, request: DecideProposal) -> None:
    proposal = _proposal(book, request.proposal, ["open"] if request.approve else ["open", "approved"])
    if request.approve and book.proposals_that_are("approved"):
        raise InputError("Another proposal is being carried out. Confirm its moves, or reject it.")
    state = "approved" if request.approve else "rejected"
    book.change_proposal(proposal.id, state=state, decided_by=request.by, decided_at=request.at)


def confirm_move(book: Book, request: ConfirmMove, district: District, newest_s: float) -> None:
    """The change holds from the first half hour after the newest reading."""
    proposal = _proposal(book, request.proposal, ["approved"])
    move = next((move for move in proposal.moves if move.number == request.move), None)
    if move is None or move.confirmed_by:
        raise InputError(
            f"{move.confirmed_by} has confirmed this move." if move else "There is no such move."
        )
    removed, added = _swapped(move, request, district, district.timeline(book.changes))
    next_s = math.floor(newest_s / HALF_HOUR_S + 1) * HALF_HOUR_S
    since = max([instant(next_s), *(change.since for change in book.changes)])
    change = FleetChange(number=book.fleet + 1, since=since, removed=removed, added=added)
    if not district.timeline([*book.changes, change]).after(since.timestamp()):
        raise InputError("That would leave no sensor at work. Confirm it an hour after another is in place.")
    book.changes.append(change)
    made = {"confirmed_by": request.by, "confirmed_at": request.at, "fleet": change.number}
    made["sensor"] = added.id if added else move.sensor
    moves = [other.model_copy(update=made) if other is move else other for other in proposal.moves]
    state = "done" if all(other.confirmed_by for other in moves) else "approved"
    book.change_proposal(proposal.id, moves=moves, state=state)
    for other in book.proposals_that_are("open"):
        book.withdraw(other)
    book.faults.pop(move.sensor, None)


def _swapped(
    move: Move, request: ConfirmMove, district: District, timeline: Timeline
) -> tuple[Sensor | None, Sensor | None]:
    """Return the sensor as it was, and as it will be."""
    present = {sensor.id: sensor for sensor in timeline.latest}
    if move.to_site is not None and move.to_site not in district.network.junction_ids:
        raise InputError(f'The running model has no junction "{move.to_site}". Restart with the new model.')
    if move.action == "install":
        name = request.sensor or move.sensor
        if name in present:
            raise InputError(f"The fleet has a sensor {name!r} already. Give the spare another id.")
        return None, make_sensor(name, "pressure", str(move.to_site), request.unit or "m")
    if request.sensor or request.unit:
        raise InputError("Only a spare takes an id or a unit. Leave them out.")
    sensor = present.get(move.sensor)
    if sensor is None or sensor.element != move.from_site:
        raise InputError(
            f"{move.sensor} is no longer at {move.from_site}. Reject this proposal, and ask anew."
        )
    return sensor, None if move.to_site is None else sensor.moved_to(move.to_site)


def _proposal(book: Book, name: str, states: list[str]) -> Proposal:
    proposal = book.proposals.get(name)
    if proposal is None:
        raise InputError("There is no such proposal.")
    if proposal.state not in states:
        raise InputError(f"The proposal is {proposal.state}, not {' or '.join(states)}.")
    return proposal
