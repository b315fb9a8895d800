"""A monitor's whole state, as a document and named arrays. A key never changes."""

from collections.abc import Collection, Mapping
from typing import Any

from mainswatch.arrays import Floats
from mainswatch.districts.bursts.leaks import ZoneLeak
from mainswatch.districts.bursts.profile import Profile
from mainswatch.districts.metering.health import SensorRecord
from mainswatch.districts.monitor import DistrictMonitor

_PROGRESS = ("done_s", "newest_s", "slots_end_s", "hour", "days", "balanced_s")
_ZONE = ("today", "usual_from_day", "learned_on", "mean_m3s")
_ZONE_ARRAYS = ("noise", "rises", "falls", "time_s", "edge_limit", "draw_limits")
_PROFILE = ("measured", "expected", "weekly")


def saved(monitor: DistrictMonitor) -> tuple[dict[str, Any], dict[str, Floats]]:
    notes = {
        "zoning": monitor.zoning.signature(),
        "timezone": monitor.clock.name,
        "sensors": monitor.ids,
        "progress": {key: getattr(monitor.progress, key) for key in _PROGRESS},
        "areas_m2": monitor.progress.areas_m2,
        "health": {name: record.model_dump() for name, record in monitor.checks.records.items()},
        "nights_m3s": monitor.accounts.nights_m3s,
        "zones": [{key: getattr(zone, key) for key in _ZONE} for zone in monitor.zones],
        "leaks": [[leak.model_dump() for leak in zone.leaks] for zone in monitor.zones],
        "gauges": {name: gauge.slope for name, gauge in monitor.gauges.items()},
        "rising": list(monitor.rising),
    }
    arrays = {"slots": monitor.slots, "pending": monitor.pending}
    for place, zone in enumerate(monitor.zones):
        arrays |= {f"zone{place}.{key}": getattr(zone, key) for key in _ZONE_ARRAYS}
        arrays |= _profile_arrays(f"zone{place}", zone.profile)
    for place, gauge in enumerate(monitor.gauges.values()):
        arrays |= {f"gauge{place}.noise": gauge.noise} | _profile_arrays(f"gauge{place}", gauge.profile)
    for place, profile in enumerate(monitor.rising.values()):
        arrays |= _profile_arrays(f"rising{place}", profile)
    return notes, arrays


def revive(
    monitor: DistrictMonitor,
    notes: Mapping[str, Any],
    arrays: Mapping[str, Floats],
    changed: Collection[str] = (),
) -> bool:
    """Put a new monitor in a saved state, unless that is of other zones. Gauges may have come and gone.

    What was learned of the `changed` sensors no longer holds, because they have other units now.
    """
    if any(name in changed for name in monitor.zoning.sensor_ids):
        return False
    unsized = set(monitor.rising) == set(notes["rising"]) or set(monitor.rising) == {*notes["areas_m2"], ""}
    if (notes["zoning"], notes["timezone"]) != (
        monitor.zoning.signature(),
        monitor.clock.name,
    ) or not unsized:
        return False
    for key in _PROGRESS:
        setattr(monitor.progress, key, notes["progress"][key])
    monitor.progress.areas_m2.update(notes["areas_m2"])
    monitor.accounts.nights_m3s = list(notes["nights_m3s"])
    columns = {
        was: monitor.ids.index(name)
        for was, name in enumerate(notes["sensors"])
        if name in monitor.ids and name not in changed
    }
    monitor.slots[:, list(columns.values())] = arrays["slots"][:, list(columns)]
    monitor.pending = arrays["pending"][[int(was) in columns for was in arrays["pending"][:, 1]]].reshape(
        -1, 3
    )
    monitor.pending[:, 1] = [columns[int(was)] for was in monitor.pending[:, 1]]
    monitor.checks.records.update(
        {
            name: SensorRecord(**record)
            for name, record in notes["health"].items()
            if name in monitor.ids and name not in changed
        }
    )
    for place, zone in enumerate(monitor.zones):
        for key, value in (
            notes["zones"][place] | {key: arrays[f"zone{place}.{key}"] for key in _ZONE_ARRAYS}
        ).items():
            setattr(zone, key, value)
        zone.profile = _profile(f"zone{place}", arrays)
        zone.leaks = [ZoneLeak(**leak) for leak in notes["leaks"][place]]
    for place, (name, slope) in enumerate(notes["gauges"].items()):
        if name not in changed and (gauge := monitor.gauges.get(name)):
            gauge.slope, gauge.noise, gauge.profile = (
                slope,
                arrays[f"gauge{place}.noise"],
                _profile(f"gauge{place}", arrays),
            )
    monitor.rising = {name: _profile(f"rising{place}", arrays) for place, name in enumerate(notes["rising"])}
    return True


def _profile_arrays(owner: str, profile: Profile) -> dict[str, Floats]:
    return {f"{owner}.{key}": getattr(profile, key) for key in _PROFILE}


def _profile(owner: str, arrays: Mapping[str, Floats]) -> Profile:
    profile = Profile()
    for key in _PROFILE:
        setattr(profile, key, arrays[f"{owner}.{key}"])
    return profile
