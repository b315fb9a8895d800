"""Which network a message is for, and what it holds."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from paho.mqtt.matcher import MQTTMatcher
from pydantic_core import from_json

from mainswatch import InputError
from mainswatch.bus import Message, topics
from mainswatch.network.sensor_kinds import quantity_of
from mainswatch_services.ingest import formats
from mainswatch_services.ingest.formats import Claim, Unusable
from mainswatch_services.ingest.validation import Validator, Verdict
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.settings import Settings, Uplink

UPLINKS = "uplinks"
"""Stands for the gateway of messages that come on a third party's topics."""
MAX_ID_LENGTH = 128


@dataclass
class Parcel:
    """One message, as read for one network."""

    message: Message
    network: str
    gateway: str
    id: str | int | None = None
    """Given by a gateway that wants a confirmation."""
    verdict: Verdict = field(default_factory=Verdict)


class Intake:
    def __init__(self, districts: Mapping[str, District], settings: Settings) -> None:
        self._max_bytes = settings.max_message_mb * 2**20
        self._max_future_s = settings.max_future
        self._validators = {
            name: Validator(district.sensors, district.settings.timezone, settings.max_future)
            for name, district in districts.items()
        }
        self._gateways = {name: district.settings.allowed_gateways for name, district in districts.items()}
        by_topic: dict[str, list[tuple[str, Uplink]]] = {}
        for name, district in districts.items():
            for uplink in district.settings.uplinks:
                _check(uplink, district)
                by_topic.setdefault(uplink.topic, []).append((name, uplink))
        self.filters = [topics.readings(topics.ANY, "#"), *by_topic]
        self._uplinks: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic, uplinks in by_topic.items():
            self._uplinks[topic] = uplinks

    def accept(self, district: District) -> None:
        """Go on with the district's sensors in place of those it had."""
        self._validators[district.name] = Validator(
            district.sensors, district.settings.timezone, self._max_future_s
        )

    def open(self, message: Message, now_s: float) -> list[Parcel]:
        """Return the message as each network that it concerns reads it: none, if it is not ours."""
        uplinks: dict[str, list[Uplink]] = {}
        for matching in self._uplinks.iter_match(message.topic):
            for network, uplink in matching:
                uplinks.setdefault(network, []).append(uplink)
        parcels = [Parcel(message, network, UPLINKS) for network in uplinks]
        match message.topic.split("/", 3):
            case ["mainswatch", network, "readings", *gateway] if network in self._validators:
                parcels = [Parcel(message, network, "".join(gateway) or "unnamed")]
        for parcel in parcels:
            try:
                claims = self._claims(parcel, uplinks.get(parcel.network, []), now_s)
                parcel.verdict = self._validators[parcel.network].check(claims, now_s, self._own(parcel))
            except Unusable as error:
                parcel.verdict.reasons.append(str(error))
        # Districts may share a topic, and a message that one of them has read is no fault for the others.
        return [parcel for parcel in parcels if parcel.verdict.points] or parcels

    def _own(self, parcel: Parcel) -> Collection[str] | None:
        """Return the only sensors that the gateway may speak for. An ACL cannot see into a message."""
        if not (allowed := self._gateways[parcel.network]):
            return None
        if parcel.gateway not in allowed:
            raise Unusable(f"gateway {parcel.gateway[:64]!r} is not among the network's allowed_gateways")
        return None if "*" in allowed[parcel.gateway] else set(allowed[parcel.gateway])

    def _claims(self, parcel: Parcel, uplinks: list[Uplink], now_s: float) -> list[Claim] | Iterator[Claim]:
        document = self._document(parcel.message.payload)
        if uplinks:
            topic = parcel.message.topic
            claims = [claim for uplink in uplinks for claim in formats.mapped(uplink, topic, document, now_s)]
            if not claims:
                raise Unusable("no mapping in the settings finds its device and its field in this message")
            return claims
        if isinstance(document, list):
            return formats.senml(document, now_s)
        given = document.get("id") if isinstance(document, dict) else None
        if type(given) in (str, int) and len(str(given)) <= MAX_ID_LENGTH:
            parcel.id = given
        return formats.native(document)

    def _document(self, payload: bytes) -> Any:
        if len(payload) > self._max_bytes:
            raise Unusable(
                f"{len(payload):,} bytes is more than {self._max_bytes / 2**20:g} MB. Send it in parts"
            )
        try:
            return from_json(payload.removeprefix(b"\xef\xbb\xbf"))  # refuses nesting beyond 200 levels
        except ValueError as error:
            raise Unusable(f"not JSON: {error}") from None


def _check(uplink: Uplink, district: District) -> None:
    """Refuse at the start a mapping that would reject every message."""
    known = {sensor.id: sensor for sensor in district.sensors}
    place = f"network {district.name}, uplink {uplink.topic}"
    for name in uplink.sensors.values():
        if name not in known:
            raise InputError(f"{place}: {name!r} is not in {district.settings.sensors}. Add it there.")
        try:
            quantity_of(known[name]).to_si(uplink.unit or known[name].unit)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
