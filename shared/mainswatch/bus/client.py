"""paho's client, with fewer system calls.

paho makes four for each message and two for its acknowledgement. After each, its thread must win the
interpreter back from the ones that compute, which holds it to a few hundred messages a second. Mosquitto
drops what a subscriber leaves unread, so the socket must be emptied faster than that. The messages that lie
whole in what has been read are also handed over together, without paho's objects for each.
"""

import select
import socket
import ssl
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

from paho.mqtt.client import PUBACK, PUBLISH, Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode, MQTTProtocolVersion

CHUNK_BYTES = 1 << 18
FIRST_DELIVERY_AT_QOS_1 = PUBLISH | 2

Delivery: TypeAlias = tuple[str, bytes, int, bool]
"""A topic, a payload, a packet id or zero at QoS 0, and whether the broker has sent it before."""


class BulkClient(Client):
    _chunk = b""
    _place = 0
    _deliver: Callable[[list[Delivery]], None] | None = None

    @property
    def reading(self) -> bool:
        """Whether more has come from the socket than has been handed over."""
        return self._place < len(self._chunk)

    def deliver_to(self, deliver: Callable[[list[Delivery]], None]) -> None:
        def deliver_one(_: Client, __: Any, message: MQTTMessage) -> None:
            deliver([(message.topic, bytes(message.payload), message.mid, bool(message.dup))])

        self._deliver, self.on_message = deliver, deliver_one

    def break_connection(self) -> None:
        """Make the client's own thread connect again."""
        if isinstance(channel := self.socket(), socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(channel, socket.SHUT_RDWR)  # beneath TLS, which is the other thread's

    def close(self) -> None:
        """End the client's thread, and free the sockets that paho would keep until it is collected."""
        self.disconnect()
        with suppress(AttributeError):  # the thread ended just as paho went to wait for it
            self.loop_stop()
        self._reset_sockets()

    def reconnect(self) -> MQTTErrorCode:
        self._chunk, self._place = b"", 0
        return super().reconnect()

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        while (outcome := super().loop_read(max_packets)) == MQTTErrorCode.MQTT_ERR_SUCCESS:
            between_packets = not self._in_packet["command"]
            if self._deliver and between_packets and (messages := self._plain_messages()):
                self._deliver(messages)
            if not self.reading:
                break
        return outcome

    def ack_all(self, packet_ids: Sequence[int]) -> None:
        """Acknowledge messages of QoS 1 in one write."""
        packets = b"".join(struct.pack("!BBH", PUBACK, 2, packet_id) for packet_id in packet_ids)
        self._packet_queue(PUBACK, packets, 0, 1)

    def _loop(self, timeout: float = 1.0) -> MQTTErrorCode:
        """Wait with poll. paho's select fails on a socket that was opened beside 1,024 other files."""
        channel, bell, waiting = self._sock, self._sockpairR, select.poll()
        if channel is None or bell is None or (number := channel.fileno()) < 0:
            return super()._loop(timeout)
        decrypted = isinstance(channel, ssl.SSLSocket) and channel.pending() > 0
        waiting.register(number, select.POLLIN | (select.POLLOUT if self.want_write() else 0))
        waiting.register(bell, select.POLLIN)
        events = dict(waiting.poll(0 if decrypted else 1000 * timeout))
        if bell.fileno() in events:  # another thread has something to send
            with suppress(BlockingIOError):
                bell.recv(4096)
        outcome = MQTTErrorCode.MQTT_ERR_SUCCESS
        if decrypted or events.get(number, 0) & ~select.POLLOUT:
            outcome = self.loop_read()
        if not outcome and self._sock and self.want_write():
            outcome = self.loop_write()
        return outcome if outcome or not self._sock else self.loop_misc()

    def _plain_messages(self) -> list[Delivery]:
        """Take messages up to the first packet that is cut off or in any way unusual, which is paho's."""
        data, messages = self._chunk, []
        no_properties = b"\0" if self.protocol == MQTTProtocolVersion.MQTTv5 else b""
        with suppress(IndexError, UnicodeDecodeError):
            while data[self._place] == FIRST_DELIVERY_AT_QOS_1:
                at, length = self._place + 2, data[self._place + 1]
                if length > 127:
                    if data[at] > 127:
                        break
                    at, length = at + 1, length & 127 | data[at] << 7
                id_at, end = at + 2 + (data[at] << 8 | data[at + 1]), at + length
                payload_at = id_at + 2 + len(no_properties)
                if not payload_at <= end <= len(data) or data[id_at + 2 : payload_at] != no_properties:
                    break
                packet_id = data[id_at] << 8 | data[id_at + 1]
                messages.append((data[at + 2 : id_at].decode(), data[payload_at:end], packet_id, False))
                self._place = end
        return messages

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self.reading:
            self._chunk, self._place = super()._sock_recv(max(bufsize, CHUNK_BYTES)), 0
        data = self._chunk[self._place : self._place + bufsize]
        self._place += len(data)
        return data
