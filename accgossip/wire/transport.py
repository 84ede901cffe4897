"""What a state machine needs of a network. Sockets provide it, and so does the fake network of the tests."""

from typing import Protocol

from accgossip.wire.codec import Bytes


class Transport(Protocol):
    """Carries messages without blocking. It may lose, repeat, delay and reorder them."""

    def send(self, address: str, data: Bytes) -> None: ...

    def connect(self, address: str) -> None:
        """Messages for this address will follow."""

    def disconnect(self, address: str) -> None:
        """No more messages for this address are expected."""
