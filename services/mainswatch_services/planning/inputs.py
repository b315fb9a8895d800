"""The files that plans are made from. A new model or layer brings a new plan."""

import hashlib
import secrets
from pathlib import Path
from typing import get_args

from mainswatch.events.base import digest
from mainswatch.events.planning import JobSpec, LayerRole, PlacementSpec, SeismicSpec
from mainswatch.network.sensor_kinds import is_logger
from mainswatch_services.planning.book import Book
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.settings import NetworkSettings

MOST_LOGGERS = 2000
_SHAPEFILE_PARTS = (".shp", ".dbf", ".prj")


def layer_files(settings: NetworkSettings) -> dict[LayerRole, Path]:
    return {role: path for role in get_args(LayerRole) if (path := getattr(settings, f"{role}_layer"))}


class InputFiles:
    """One network's. A file is read only once it has stopped changing, so half a copy brings no plan."""

    def __init__(self, settings: NetworkSettings) -> None:
        given = {"model": settings.network, "table of costs": settings.pipe_costs}
        given |= {f"{role} layer": path for role, path in layer_files(settings).items()}
        self._given = {name: str(path) for name, path in given.items() if path}
        self._seen: object = None
        self._read: object = None
        self._digests: dict[str, str] = {}

    def digests(self) -> dict[str, str]:
        """Return a digest of each input that can be read, as it last stood still."""
        files = {name: _files(given) for name, given in self._given.items()}
        try:
            stats = [file.stat() for parts in files.values() for file in parts]
            seen = [(stat.st_ino, stat.st_size, stat.st_mtime_ns) for stat in stats]
            if seen == self._seen and seen != self._read:
                self._digests = {name: digest(*map(_hashed, parts)) for name, parts in files.items() if parts}
                self._read = seen
            self._seen = seen
        except OSError:  # it is being replaced
            self._seen = None
        return self._digests


def _files(given: str) -> list[Path]:
    """Return none for a model that WNTR ships. `city.gpkg#faults` names a layer within a file."""
    path = Path(given if Path(given).exists() else given.rpartition("#")[0] or given)
    parts = [path.with_suffix(part) for part in _SHAPEFILE_PARTS] if path.suffix == ".shp" else [path]
    return [part for part in parts if part.is_file()]


def _hashed(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def plan_for_new_inputs(book: Book, digests: dict[str, str], district: District) -> None:
    """The first model is no news, since the fleet was laid out for it. The first hazard layer is."""
    new = [name for name in digests if digests[name] != book.digests.get(name)]
    if "model" in new and "model" not in book.digests:
        new.remove("model")
    book.digests |= digests
    specs: list[JobSpec] = []
    if "model" in new:
        loggers = sum(
            is_logger(district.network, sensor) for sensor in district.timeline(book.changes).latest
        )
        specs.append(PlacementSpec(budget=min(loggers, MOST_LOGGERS) or None))
    if (
        new
        and district.settings.network
        and {"liquefaction", "faults"} & layer_files(district.settings).keys()
    ):
        specs.append(SeismicSpec())
    for spec in specs:
        # One that is still queued will read the new files anyway.
        if not any(job.by is None and job.spec == spec and job.state == "queued" for job in book.unfinished):
            book.add_job(secrets.token_hex(8), spec, by=None, reason=f"New: the {', the '.join(new)}.")
