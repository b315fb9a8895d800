"""The keys of a snapshot, each with the field that it stores.

A key never changes. When a field is renamed, write `key=field` here. A new field needs a default.
"""

from functools import cache
from typing import Any, TypeVar

from pydantic import BaseModel, TypeAdapter

from mainswatch.detection.change.decision import Hint, Memory
from mainswatch.detection.change.prefilter import Suspect
from mainswatch.detection.monitoring import Schedule
from mainswatch.detection.signals.health import Fault, Vitals
from mainswatch.detection.tracking.changes import Change
from mainswatch.detection.tracking.leaks import Leak, Rival, Stage
from mainswatch.network import Sensor

T = TypeVar("T")


def _keys(text: str) -> dict[str, str]:
    return {each.partition("=")[0]: each.rpartition("=")[2] for each in text.split()}


BASELINE = _keys(
    "resistance_factor demand_factors shut resistance_std gain offset seasonal usual_gain usual_offset "
    "usual_seasonal mean usual_step resolution threshold unknown_threshold logger_noise_m"
)
NOISE = _keys("variance junctions customers directions")
RECORD = _keys(
    "end_s local_s weight misfit measured residual used patterns level_m rising_m_s settings values anomaly "
    "usual_demand_m3s"
)
CONDITIONS = _keys("patterns tank_level_m settings zone_factors leaks_m3s head_shift_m trims")
DOCUMENTS: dict[type, dict[str, str]] = {
    Sensor: _keys("id kind element unit scale offset elevation_m area_m2"),
    Fault: _keys("kind since_s named_s normal worst"),
    Vitals: _keys(
        "first_s heard_s sane_s frames value run run_since_s readings repeats longest_run longest_gap_s "
        "least_step least_steps times_named learning fault"
    ),
    Stage: _keys("after_s pipe flow_m3s"),
    Rival: _keys("pipe probability flow_m3s"),
    Leak: _keys(
        "id opened_s began_s reference_s course sudden reported growing ended_s rivals looked_s "
        "looked_flow_m3s looked_at_flow_m3s opened_flow_m3s first_flow_m3s lost_earlier_m3 faint_days "
        "anomaly repaired_s dismissed_m3s"
    ),
    Change: _keys(
        "id kind opened_s began_s until_s reported element candidates size unit recurring note link boundary "
        "shift offsets effect node reference_s looked_s"
    ),
    Suspect: _keys("window column sign"),
    Hint: _keys("cause since_s onset_s weighed_s log_odds suspect"),
    Memory: _keys("changed_s sudden faint slow limits dismissed_s dismissed_box_s"),
    Schedule: _keys(
        "reviewed_s frames_to_noise noise_interval decision coverage covered calibration unsolved_s"
    ),
}
_NESTED: dict[tuple[type, str], type] = {
    (Vitals, "fault"): Fault,
    (Leak, "course"): Stage,
    (Leak, "rivals"): Rival,
    (Hint, "suspect"): Suspect,
    (Memory, "sudden"): Hint,
    (Memory, "faint"): Hint,
    (Memory, "slow"): Hint,
    (Schedule, "decision"): Memory,
}


def stored(value: Any) -> Any:
    """Return a value as JSON holds it. Events have a format of their own."""
    if type(value) in DOCUMENTS:
        return {key: stored(getattr(value, field)) for key, field in DOCUMENTS[type(value)].items()}
    if isinstance(value, list | tuple):
        return [stored(each) for each in value]
    return (
        value.model_dump(mode="json")
        if isinstance(value, BaseModel)
        else value.item()
        if hasattr(value, "item")
        else value
    )


def restored(kind: type[T], document: dict[str, Any]) -> T:
    plain: type = kind
    validated: T = _adapter(plain).validate_python(_by_field(kind, document))
    return validated


def _by_field(kind: type | None, document: Any) -> Any:
    if kind is None or document is None:
        return document
    if isinstance(document, list):
        return [_by_field(kind, each) for each in document]
    return {
        field: _by_field(_NESTED.get((kind, key)), document[key])
        for key, field in DOCUMENTS[kind].items()
        if key in document
    }


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
