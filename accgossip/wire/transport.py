"""What a state machine needs of a network. Sockets provide it, and so does the fake network of the tests."""

from typing import NamedTuple, Protocol, Self

from accgossip.wire.codec import VERSION, Bytes

PROBE_LAG = 0.5
"""How far `alive_at` may trail the present, as a share of the probe's time-out."""


class Trouble(NamedTuple):
    """Why no connection to an address stands."""

    text: str
    key_refused: bool = False
    """Something answered, and the cluster keys of the two ends do not match."""
    other_version: bool = False
    """Something answered, and it speaks another version of the protocol."""

    @property
    def refused(self) -> bool:
        """Whether something answered that this process cannot talk to."""
        return self.key_refused or self.other_version

    @classmethod
    def no_answer(cls, address: str) -> Self:
        """No process listens there, or it cannot be reached."""
        return cls(f"nothing answers at {address}")

    @classmethod
    def hung_up(cls) -> Self:
        """The connection behind a route has gone."""
        return cls("its connection to this node has closed")

    @classmethod
    def wrong_key(cls, address: str, keyed: bool) -> Self:
        """The handshake was refused. `keyed` says whether this end has a key."""
        cause = "has another cluster key, or none" if keyed else "needs a cluster key"
        return cls(f"the process at {address} {cause}", key_refused=True)

    @classmethod
    def wrong_version(cls, address: str, version: int | str) -> Self:
        """The process there is of another release."""
        text = f"the process at {address} speaks protocol version {version}, and this one version {VERSION}"
        return cls(f"{text}: run one release of accgossip everywhere", other_version=True)


class Transport(Protocol):
    """Carries messages without blocking. It may lose, repeat, delay and reorder them."""

    def send(self, address: str, data: Bytes) -> None:
        """Send one message. `data` may be read later, so the caller must not change it."""

    def connect(self, address: str) -> None:
        """Messages for this address will follow."""

    def disconnect(self, address: str) -> None:
        """No more messages for this address are expected. It also ends a probe."""

    def probe(self, address: str, timeout_s: float) -> None:
        """From now on, find out whether the process there runs, even while its Python is blocked."""

    def alive_at(self, address: str, since: float, now: float) -> float:
        """The latest time at which a probed process is known to have been running, or -inf.

        Only a connection that is unbroken since the time `since` counts, since a later one may lead to
        another process. For a running process the result trails `now` by `PROBE_LAG` of the time-out.
        """

    def trouble(self, address: str) -> Trouble | None:
        """Why no connection to a probed address stands. None while one does, or the cause is unknown."""


class DuplexTransport(Transport, Protocol):
    """What a node needs: its connections also carry replies, so that one end need not listen.

    The way back along another's connection is a *route*. Its address begins with `addresses.ROUTE`, and
    lasts through any reconnect, until that process disconnects.
    `send`, `alive_at` and `trouble` take it.
    """

    address: str
    """Where it listens, or empty if it only connects outwards."""
    source: str
    """The address for a reply to the message that is being handled: a route, or one of this end's own
    connections."""

    def read_replies(self, address: str, wanted: bool) -> None:
        """Say whether to read what comes back along the connection to an address. It slows all receiving."""

    def hung_up(self, address: str, since: float) -> bool:
        """Whether the connection that stood at the time `since` has closed. An outage closes it only late."""

    def add_canary(self, address: str) -> None:
        """The probed process may have only the route to tell whether this one runs."""

    def make_room(self, peers: int) -> None:
        """Raises InputError if this process cannot connect to that many addresses."""

    def reconnect(self, address: str) -> None:
        """Replace a connection that may be stuck behind a message that cannot pass. Its queue is lost.

        For a route it begins a test of the caller, which a later `alive_at` needs.
        """

    def look_up_again(self, address: str) -> None:
        """The right process has not answered, so find out where the host name leads now."""

    def lookup(self, address: str) -> tuple[str, ...]:
        """All numeric addresses of a host name, as last found. It starts a new look-up in the background."""
