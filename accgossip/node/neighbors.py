"""A node's reliable channels to its neighbours, and the greetings that check who is at the other end."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from accgossip.errors import InputError
from accgossip.gossip.messages import Refuse
from accgossip.node.messages import Goodbye, Greeting
from accgossip.wire import addresses
from accgossip.wire.channel import Channel
from accgossip.wire.codec import WireError, encode
from accgossip.wire.messages import Frame, Message
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Transport


@dataclass(eq=False)
class Neighbor:
    name: str
    channel: Channel
    id: int | None = None
    """None until its greeting has come."""
    left: bool = False
    doubted_at: float = -math.inf
    """When it was last reported as silent."""


class Neighbors:
    """`routes` gives for each neighbour its address, and the address at which it reaches this node."""

    def __init__(
        self,
        owner: StateMachine,
        transport: Transport,
        name: str,
        own_id: int,
        routes: Mapping[str, tuple[str, str]],
        now: float,
    ) -> None:
        self._transport, self.name, self.id = transport, name, own_id
        self.by_name: dict[str, Neighbor] = {}
        self._by_id: dict[int, Neighbor] = {}
        for other, (address, back) in routes.items():
            channel = Channel(owner, transport, address, (0, 0, own_id), now, beat=True)
            channel.send(Greeting(name, back, other), now)
            self.by_name[other] = Neighbor(other, channel)

    def __iter__(self) -> Iterator[Neighbor]:
        """The neighbours that have not said goodbye."""
        return (neighbor for neighbor in self.by_name.values() if not neighbor.left)

    @property
    def all_greeted(self) -> bool:
        return len(self._by_id) == len(self.by_name)

    def send(self, name: str, message: Message, now: float) -> None:
        if not self.by_name[name].left:
            self.by_name[name].channel.send(message, now)

    def flood(self, message: Message, now: float, source: str | None = None) -> None:
        for neighbor in self:
            if neighbor.name != source:
                neighbor.channel.send(message, now)

    def receive(self, frame: Frame, now: float) -> list[tuple[str, Message]]:
        """The messages that this frame makes ready, with their sender. Raises InputError on bad wiring."""
        message = frame.message
        if isinstance(message, Refuse) and frame.sender == self.id:
            raise InputError(message.reason)
        if frame.sender not in self._by_id and isinstance(message, Greeting):
            self._meet(frame.sender, message)
        neighbor = self._by_id.get(frame.sender)
        if neighbor is None:
            return []  # It overtook the greeting, and will be sent again.
        ready = neighbor.channel.receive(frame, now)
        neighbor.left |= any(isinstance(each, Goodbye) for each in ready)
        if neighbor.left and isinstance(message, Goodbye):
            neighbor.channel.acknowledge(now)
        return [(neighbor.name, each) for each in ready]

    def _meet(self, sender: int, greeting: Greeting) -> None:
        neighbor, name = self.by_name.get(greeting.node), greeting.node
        if neighbor and neighbor.left:
            return  # Its program has begun a new network, and waits for this node's successor.
        if name == self.name and sender != self.id:
            objection = twins(name)
        elif greeting.to != self.name:
            objection = f"the address that {name!r} has for {greeting.to!r} is that of {self.name!r}"
        elif neighbor is None:
            objection = (
                f"{name!r} lists {self.name!r} as a neighbour, but {self.name!r} does not list {name!r}"
            )
        elif neighbor.id is not None:
            objection = f"{twins(name)}, or it has restarted; if so, every node must be made anew"
        else:
            neighbor.id, self._by_id[sender] = sender, neighbor
            return
        try:
            address = addresses.parse_peer(greeting.address)
        except InputError:
            raise WireError("no usable address") from None
        self._transport.send(address, encode(0, 0, sender, 0, Refuse(objection)))
        raise InputError(objection)

    def timer(self, now: float) -> float:
        return min((neighbor.channel.timer(now) for neighbor in self), default=math.inf)


def twins(name: str) -> str:
    return f"two nodes are named {name!r}"
