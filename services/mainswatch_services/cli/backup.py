"""`mainswatch backup`: the services' state and the readings, in one file."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import IO

from mainswatch import InputError
from mainswatch_services.cli.output import print_json
from mainswatch_services.runtime.configuration import add_setting_flags, read_process_settings

SETTINGS = ("data_dir", "store", "store_username", "store_ca_file")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the zip file to make, or - for standard output")
    parser.add_argument(
        "--no-readings", action="store_true", help="leave the readings to the store's own backups"
    )
    add_setting_flags(parser, only=SETTINGS)


def run(args: argparse.Namespace) -> int:
    from mainswatch_services.runtime.backends import READINGS_FILE, open_store
    from mainswatch_services.runtime.backups import back_up

    settings = read_process_settings(vars(args))
    if args.file == "-" and (args.json or sys.stdout.isatty()):
        raise InputError("the backup itself would go to standard output. Redirect it, without --json.")
    if not any(settings.data_dir.glob("*.sqlite3")):
        raise InputError(f"{settings.data_dir} holds no state. Give the services' --data-dir or --config.")
    with ExitStack() as stack:
        store = None
        if not args.no_readings and (settings.store or (settings.data_dir / READINGS_FILE).exists()):
            store = stack.enter_context(closing(open_store(settings)))
        output = sys.stdout.buffer if args.file == "-" else stack.enter_context(_whole(Path(args.file)))
        manifest = back_up(settings.data_dir, store, output)
    if args.json:
        print_json(manifest.model_dump(mode="json"))
    else:
        summary = f"Saved {len(manifest.state)} state files and {manifest.readings:,} readings."
        print(summary, file=sys.stderr if args.file == "-" else sys.stdout)
    return 0


@contextmanager
def _whole(path: Path) -> Iterator[IO[bytes]]:
    """An earlier backup of that name stays until the new one is on disk."""
    if path.is_dir() or not path.parent.is_dir() or (path.exists() and not _is_zip(path)):
        raise InputError(f"{path}: give a new file in a folder that exists, or an earlier backup to replace.")
    with NamedTemporaryFile(dir=path.parent, prefix=f".{path.name}.", delete=False) as draft:
        try:
            yield draft
            draft.flush()
            os.fsync(draft.fileno())
            Path(draft.name).replace(path)
        finally:
            Path(draft.name).unlink(missing_ok=True)


def _is_zip(path: Path) -> bool:
    import zipfile

    return path.is_file() and (zipfile.is_zipfile(path) or not path.stat().st_size)
