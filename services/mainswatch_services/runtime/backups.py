"""A backup is a zip file: `manifest.json`, each service's SQLite file, and the readings as JSON."""

import os
import re
import shutil
import sqlite3
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Annotated, Literal

from pydantic import BaseModel, Field, FiniteFloat, ValidationError

from mainswatch import InputError, __version__
from mainswatch.store import PointsRefused, Store
from mainswatch_services.runtime.backends import READINGS_FILE

MANIFEST = "manifest.json"
STATE_FILE = r"^\w[\w.-]*\.sqlite3$"


class Manifest(BaseModel):
    version: Literal[1] = 1
    made_by: str = __version__
    made_at: datetime = Field(default_factory=lambda: datetime.now(UTC))
    state: list[Annotated[str, Field(pattern=STATE_FILE)]] = []
    parts: int = 0
    """The readings are in `readings/0.json` and so on."""
    readings: int = 0


class Part(BaseModel):
    network: str
    points: list[tuple[str, int, FiniteFloat]]


def back_up(data_dir: Path, store: Store | None, output: IO[bytes]) -> Manifest:
    """The readings are taken last, so they hold all that the state rests on."""
    manifest = Manifest()
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with _at_one_instant(_state_files(data_dir)) as views, TemporaryDirectory() as scratch:
            for name, view in views.items():
                with closing(sqlite3.connect(copy := Path(scratch, name))) as target:
                    view.backup(target)
                archive.write(copy, f"state/{name}")
                copy.unlink()
                manifest.state.append(name)
        for part in _parts(store) if store else ():
            archive.writestr(f"readings/{manifest.parts}.json", part.model_dump_json())
            manifest.parts += 1
            manifest.readings += len(part.points)
        archive.writestr(MANIFEST, manifest.model_dump_json(indent=1))
    return manifest


def check_empty(data_dir: Path) -> None:
    if present := _state_files(data_dir):
        raise InputError(
            f"{present[0]} holds state, which a restore never replaces. "
            "Stop the services and move it away, or choose another --data-dir."
        )


def restore(source: IO[bytes], place: str, data_dir: Path, store: Store) -> Manifest:
    """The state goes in last, so a restore that was cut short can be run again."""
    with _opened(source, place) as (archive, manifest):
        data_dir.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=data_dir) as scratch:
            for name in manifest.state:
                with archive.open(f"state/{name}") as member, Path(scratch, name).open("wb") as copy:
                    shutil.copyfileobj(member, copy)
                    copy.flush()
                    os.fsync(copy.fileno())
            for number in range(manifest.parts):
                part = Part.model_validate_json(archive.read(f"readings/{number}.json"))
                try:
                    store.write({part.network: part.points})
                except PointsRefused as error:
                    raise InputError(f"{error}. Mend the cause and restore again.") from None
            for name in manifest.state:
                for journal in ("-wal", "-shm"):  # SQLite would play an orphaned one into the new file
                    (data_dir / (name + journal)).unlink(missing_ok=True)
                Path(scratch, name).replace(data_dir / name)
    return manifest


def _parts(store: Store) -> Iterator[Part]:
    for network in store.networks():
        for points in store.export(network):
            yield Part(network=network, points=points)


def _state_files(data_dir: Path) -> list[Path]:
    found = sorted(data_dir.glob("*.sqlite3"))
    return [path for path in found if path.name != READINGS_FILE and re.match(STATE_FILE, path.name)]


@contextmanager
def _at_one_instant(paths: list[Path]) -> Iterator[dict[str, sqlite3.Connection]]:
    """Yield a frozen view of each file. Services hand work to each other, so all must be of one moment."""
    with ExitStack() as views:
        try:
            frozen = {}
            with ExitStack() as locks:
                for path in paths:
                    lock = locks.enter_context(closing(sqlite3.connect(path, timeout=10)))
                    lock.execute("BEGIN IMMEDIATE")
                    frozen[path.name] = views.enter_context(closing(sqlite3.connect(path)))
                    frozen[path.name].execute("BEGIN")
                    frozen[path.name].execute("SELECT count(*) FROM sqlite_master").fetchone()
        except sqlite3.Error as error:
            raise InputError(f"{path}: {error}. No backup was made.") from None
        try:
            yield frozen
        except sqlite3.Error as error:
            raise InputError(f"{paths[0].parent}: cannot copy the state: {error}. Is TMPDIR full?") from None


@contextmanager
def _opened(source: IO[bytes], place: str) -> Iterator[tuple[zipfile.ZipFile, Manifest]]:
    """Check every member before anything is written."""
    try:
        with zipfile.ZipFile(source) as archive:
            if damaged := archive.testzip():
                raise zipfile.BadZipFile(f"{damaged} is damaged")
            yield archive, Manifest.model_validate_json(archive.read(MANIFEST))
    except ValidationError as error:
        field = error.errors()[0]["loc"][:1]
        cause = "a later Mainswatch made it" if field == ("version",) else "its contents are not a backup's"
        raise InputError(f"{place} cannot be restored: {cause}.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, UnicodeError) as error:
        raise InputError(f"{place} is not a whole backup: {error}. Use another copy.") from None
