"""`mainswatch restore`: a backup into an empty data folder, and its readings into either kind of store."""

import argparse
import shutil
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryFile

from mainswatch_services.cli.backup import SETTINGS
from mainswatch_services.cli.output import print_json
from mainswatch_services.runtime.configuration import add_setting_flags, read_process_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="what mainswatch backup made, or - for standard input")
    add_setting_flags(parser, only=SETTINGS)


def run(args: argparse.Namespace) -> int:
    from mainswatch_services.runtime.backends import open_store
    from mainswatch_services.runtime.backups import check_empty, restore

    settings = read_process_settings(vars(args))
    check_empty(settings.data_dir)
    with TemporaryFile() if args.file == "-" else Path(args.file).open("rb") as source:
        if args.file == "-":  # a zip file is read from its end
            shutil.copyfileobj(sys.stdin.buffer, source)
        with closing(open_store(settings)) as store:
            manifest = restore(source, args.file, settings.data_dir, store)
    if args.json:
        print_json(manifest.model_dump(mode="json"))
    else:
        print(
            f"Restored {len(manifest.state)} state files and {manifest.readings:,} readings, "
            f"as they were at {manifest.made_at:%Y-%m-%dT%H:%M:%SZ}."
        )
    return 0
