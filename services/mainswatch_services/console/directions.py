"""The link that opens a place in a phone's map, and its QR code."""

import segno

from mainswatch.events.base import Record
from mainswatch_services.console.atlas import Atlas, Point


class Directions(Record):
    url: str
    """The setting `map_link`, with the place filled in."""
    qr_code: list[str]
    """The URL as a QR code: rows of modules from the top, where 1 is dark. Draw a margin of four modules."""


def directions_to(position: Point, map_link: str) -> Directions:
    longitude, latitude = position
    url = map_link.replace("{lat}", f"{latitude:.6f}").replace("{lon}", f"{longitude:.6f}")
    # At level M, a code still reads with about 15% of it creased or wet.
    code = segno.make_qr(url, error="m")
    return Directions(url=url, qr_code=["".join(map(str, row)) for row in code.matrix])


def why_no_directions(atlas: Atlas, position: Point | None) -> str | None:
    if atlas.schematic:
        return "The model has no coordinates."
    if not atlas.crs:
        return (
            "The model's coordinates cannot be turned into latitude and longitude. "
            "Set crs to their system, as in EPSG:2229."
        )
    return None if position else "The model has no coordinates for an end of this pipe."
