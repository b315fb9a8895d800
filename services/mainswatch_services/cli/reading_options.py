"""The flags that settle what a file leaves open, for every command that reads one."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mainswatch.tables import ReadingOptions


def add_encoding_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--encoding", metavar="NAME", help="of files that are not in Unicode, as in cp1252 (default: guessed)"
    )


def add_time_options(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--timezone", default="UTC", metavar="ZONE", help="the zone of times that carry none (default: UTC)"
    )
    order = group.add_mutually_exclusive_group()
    order.add_argument("--day-first", action="store_const", const=True, help="03/04/2024 is 3 April")
    order.add_argument(
        "--month-first", action="store_const", const=False, dest="day_first", help="03/04/2024 is 4 March"
    )


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    add_encoding_option(parser)
    group = parser.add_argument_group("how to read the readings")
    add_time_options(group)
    mark = group.add_mutually_exclusive_group()
    mark.add_argument("--decimal-comma", action="store_const", const=",", dest="decimal", help="1,500 is 1.5")
    mark.add_argument(
        "--decimal-point", action="store_const", const=".", dest="decimal", help="1,500 is 1500"
    )
    group.add_argument("--time-column", metavar="NAME", help="the column of times, where several could be")
    group.add_argument(
        "--good-quality",
        action="append",
        metavar="FLAG",
        help="the quality flag of a usable reading; repeat for more (default: Good, OK, 192 and the like)",
    )


def reading_options(args: argparse.Namespace) -> "ReadingOptions":
    from mainswatch.tables import ReadingOptions

    return ReadingOptions(
        timezone=args.timezone,
        day_first=args.day_first,
        decimal=args.decimal,
        time_column=args.time_column,
        good_quality=tuple(args.good_quality or ()),
        encoding=args.encoding,
    )
