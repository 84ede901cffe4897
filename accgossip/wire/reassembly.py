"""The receiving half of a `Channel`: segments in any order become whole messages in order."""

from accgossip.wire.codec import WireError, decode
from accgossip.wire.messages import Ack, Message, Part, Poll
from accgossip.wire.sender import LONGEST_MESSAGE
from accgossip.wire.window import LARGEST_SEGMENT, LARGEST_WINDOW, MOST_SEGMENTS

_MOST_HELD_BYTES = LARGEST_WINDOW + LARGEST_SEGMENT


class Reassembly:
    """Past a gap it holds no more than a sender may have in flight, and it allocates nothing on a promise."""

    def __init__(self) -> None:
        self.delivered = 0
        """How many messages are complete."""
        self._partial, self._total = bytearray(), 0
        self._held: dict[tuple[int, int], tuple[Message, int]] = {}

    @property
    def offset(self) -> int:
        """How many bytes of the next message have arrived without a gap."""
        return len(self._partial)

    @property
    def held(self) -> list[int]:
        """The seq and the offset, in turn, of each segment past a gap."""
        return [number for place in self._held for number in place]

    def add(self, seq: int, segment: Message) -> list[Message]:
        """The messages that this segment completes, in order. Raises WireError for a senseless part."""
        offset = 0
        if type(segment) is Part:
            offset = segment.offset
            if not 0 <= offset < offset + len(segment.data) <= segment.total <= LONGEST_MESSAGE:
                raise WireError("a part that lies outside its message")
        if seq != self.delivered or (type(segment) is Part and offset != self.offset):
            self._hold(seq, offset, segment)
            return []
        ready = self._append(segment)
        if self._held:
            self._append_held(ready)
        return ready

    def _hold(self, seq: int, offset: int, segment: Message) -> None:
        if (self.delivered, self.offset) < (seq, offset) and seq < self.delivered + MOST_SEGMENTS:
            fields = (getattr(segment, name) for name in segment.FIELDS)
            size = sum(len(field) for field in fields if hasattr(field, "__len__"))
            held_bytes = sum(each for _, each in self._held.values())
            if len(self._held) < MOST_SEGMENTS and held_bytes + size <= _MOST_HELD_BYTES:
                self._held[seq, offset] = segment, size

    def _append_held(self, ready: list[Message]) -> None:
        try:
            while entry := self._held.pop((self.delivered, self.offset), None):
                ready += self._append(entry[0])
        except WireError:
            if not ready:  # Else those before it would be lost with it.
                raise
        finally:
            reached = self.delivered, self.offset
            self._held = {place: entry for place, entry in self._held.items() if place > reached}

    def _append(self, segment: Message) -> list[Message]:
        if type(segment) is Part:
            if self._partial and segment.total != self._total:
                raise WireError("parts that disagree on the length of their message")
            self._total = segment.total
            self._partial += segment.data
            if len(self._partial) < self._total:
                return []
            whole, self._partial = self._partial, bytearray()
            segment = decode(memoryview(whole), longest_list=len(whole)).message
            if not segment.IN_CHANNEL or isinstance(segment, Ack | Part | Poll):
                raise WireError("this kind of message does not travel in parts")
        elif self._partial:
            self._partial = bytearray()
        self.delivered += 1
        return [segment]
