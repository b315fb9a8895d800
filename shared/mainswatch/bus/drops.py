"""Noticing that a broker has dropped messages.

Mosquitto numbers a subscriber's packets in a row, and discards those beyond a thousand that wait to be
written. It still counts them as in flight, so a new connection brings them back.
"""

LONG_ROW = 500
"""Shows that the broker numbers in a row at all. Mosquitto drops nothing before twice as many."""
LAST_PACKET_ID = 65535


class DropWatch:
    """Follows the packet ids of one connection."""

    def __init__(self) -> None:
        self.suspected = False
        self._last = self._row = self._repeats = 0

    def see(self, packet_id: int, repeated: bool) -> None:
        if repeated:
            # A broker sends all that it owes at once, and may drop the end of that too.
            self._repeats += 1
            self.suspected |= self._repeats >= 2 * LONG_ROW
        elif packet_id == self._last % LAST_PACKET_ID + 1:
            self._row += 1
        else:
            self.suspected |= self._row >= LONG_ROW
            self._row = 0
        self._last = packet_id
