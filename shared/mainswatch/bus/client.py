"""paho's client, with fewer system calls.

paho makes four for each message and two for its acknowledgement. After each, its thread must win the
interpreter back from the ones that compute, which holds it to a few hundred messages a second. Mosquitto
drops what a subscriber leaves unread, so the socket must be emptied faster than that.
"""

import socket
import struct
from collections.abc import Sequence
from contextlib import suppress
from io import BytesIO

from paho.mqtt.client import PUBACK, Client
from paho.mqtt.enums import MQTTErrorCode

CHUNK_BYTES = 1 << 18


class BulkClient(Client):
    _chunk = BytesIO()
    _unread = 0

    @property
    def reading(self) -> bool:
        """Whether more has come from the socket than has been handed over."""
        return self._unread > 0

    def break_connection(self) -> None:
        """Make the client's own thread connect again."""
        if isinstance(channel := self.socket(), socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(channel, socket.SHUT_RDWR)  # beneath TLS, which is the other thread's

    def reconnect(self) -> MQTTErrorCode:
        self._unread = 0
        return super().reconnect()

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        while (outcome := super().loop_read(max_packets)) == MQTTErrorCode.MQTT_ERR_SUCCESS and self._unread:
            pass
        return outcome

    def ack_all(self, packet_ids: Sequence[int]) -> None:
        """Acknowledge messages of QoS 1 in one write."""
        packets = b"".join(struct.pack("!BBH", PUBACK, 2, packet_id) for packet_id in packet_ids)
        self._packet_queue(PUBACK, packets, 0, 1)

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self._unread:
            received = super()._sock_recv(max(bufsize, CHUNK_BYTES))
            self._chunk, self._unread = BytesIO(received), len(received)
        data = self._chunk.read(bufsize)
        self._unread -= len(data)
        return data
