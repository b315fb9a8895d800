"""`mainswatch load-history`: files of readings into the store, for detection to learn from."""

import argparse
from contextlib import closing
from dataclasses import replace

from mainswatch import InputError
from mainswatch_services.cli.output import print_json, print_warnings
from mainswatch_services.cli.reading_options import add_reading_options, reading_options
from mainswatch_services.runtime.configuration import add_setting_flags, read_settings

SETTINGS = ("name", "network", "sensors", "data_dir", "store", "store_username", "store_ca_file")
READINGS_PER_WRITE = 50_000
_OLDER = (
    "The store has later readings. If detection has already passed these, they will show in the charts, "
    "but add no incident and no water balance. To learn from them, set learn_from to their first date. "
    "For their leaks and their balance, run mainswatch analyze on the same files."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--readings", nargs="+", action="extend", required=True, metavar="FILE", help="files of readings"
    )
    add_setting_flags(parser, only=SETTINGS)
    add_reading_options(parser)
    parser.set_defaults(timezone=None)  # the network's own, unless the flag is given


def run(args: argparse.Namespace) -> int:
    import numpy as np
    from tqdm import tqdm

    from mainswatch.districts.metering.checks import check_readings
    from mainswatch.events.base import instant
    from mainswatch.store import PointsRefused
    from mainswatch.tables import read_readings
    from mainswatch_services.runtime.backends import open_store
    from mainswatch_services.runtime.districts import load_districts

    settings = read_settings(vars(args))
    if len(settings.networks) > 1:
        raise InputError("the settings list several networks. Say whose readings these are with --name.")
    (district,) = load_districts(settings).values()
    args.timezone, args.encoding = district.settings.timezone, district.settings.encoding
    readings, summary = read_readings(args.readings, district.sensors, reading_options(args), si=False)
    scale, offset = np.array([(sensor.scale, sensor.offset) for sensor in district.sensors]).T
    in_si = replace(readings, value=readings.value * scale[readings.sensor] + offset[readings.sensor])
    far = check_readings(district.network, district.sensors, in_si)
    warnings = [*district.network.warnings, *summary.warnings, *far]
    ids = np.array([sensor.id for sensor in district.sensors], object)
    with closing(open_store(settings)) as store:
        if store.first_after(district.name, float(readings.time_s[-1])) is not None:
            warnings.append(_OLDER)
        print_warnings(warnings)
        for start in tqdm(range(0, len(readings), READINGS_PER_WRITE), "Storing", disable=None, leave=False):
            rows = slice(start, start + READINGS_PER_WRITE)
            time_us = np.rint(readings.time_s[rows] * 1e6).astype(np.int64)
            points = zip(
                ids[readings.sensor[rows]], time_us.tolist(), readings.value[rows].tolist(), strict=True
            )
            try:
                store.write({district.name: list(points)})
            except PointsRefused as error:
                raise InputError(
                    f"{error}. Mend the cause and load again: that stores nothing twice."
                ) from None
    first, last = (f"{instant(time_s):%Y-%m-%dT%H:%M:%SZ}" for time_s in readings.time_s[[0, -1]])
    if args.json:
        print_json(
            {
                "network": district.name,
                "readings": len(readings),
                "first": first,
                "last": last,
                "warnings": warnings,
            }
        )
    else:
        print(f"{summary}\nStored them for {district.name}, from {first} to {last}.")
    return 0
