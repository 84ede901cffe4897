"""One attempt at a call, within one view: the callers' terms are compared, and the segments are averaged.

Only the root decides that an attempt has succeeded, and that travels down the tree. A node whose view
changes therefore asks its parent to end the attempt, and waits: if the verdict is already on its way, it
comes first. So a node that returns and closes takes the result from nobody.
"""

import math
from collections import defaultdict
from collections.abc import Generator
from typing import Any

from accgossip.errors import InputError
from accgossip.node.average.gossip import GossipSegment
from accgossip.node.average.messages import Cancel, Terms, Withdraw
from accgossip.node.average.request import Outcome, out_of_step
from accgossip.node.average.segment import Context, Inbox, Piece
from accgossip.node.average.tree import TreeSegment
from accgossip.node.average.weights import exact
from accgossip.node.values import difference
from accgossip.wire.codec import WireError

_WEIGHT_BYTES = 272


class Attempt:
    """Its methods raise InputError for what the callers gave, and WireError for a peer's fault."""

    def __init__(self, context: Context, name: str, tag: str | None) -> None:
        self._context, self._name, self._tag = context, name, tag
        self.id, self.view = context.attempt, context.view
        self._method = TreeSegment if context.request.method == "tree" else GossipSegment
        self._terms: dict[str, Terms] = {}
        self._inboxes: defaultdict[int, Inbox] = defaultdict(Inbox)
        self._running: dict[int, Generator[None, None, Piece]] = {}
        self._pieces: dict[int, Piece] = {}
        self._agreed = self._withdrawn = False
        self.outcome: Outcome | None = None
        self.cancelled = False

    def begin(self) -> None:
        if not self.view.children:
            self._agree()

    def receive(self, name: str, message: Any) -> None:
        if isinstance(message, Terms):
            if name in self.view.children and not self._agreed:
                self._compare(message)
                self._terms[name] = message
                if len(self._terms) == len(self.view.children):
                    self._agree()
        elif 0 <= message.segment < self._started + self._method.IN_FLIGHT:
            if message.segment not in self._pieces:
                self._inboxes[message.segment].put(name, message)
            if message.segment in self._running:
                self._resume(message.segment)
                self._start_segments()

    def withdraw(self) -> None:
        """End the attempt on all nodes, unless it has already succeeded."""
        if self.view.parent is None:
            self.cancel()
        elif not self._withdrawn:
            self._withdrawn = True
            self._context.send(self.view.parent, Withdraw(self.id))

    def cancel(self) -> None:
        """End it here and below, and free its arrays at once."""
        if not self.cancelled and not self.outcome:
            self.cancelled = True
            self._context.send_down(Cancel(self.id))
        for coroutine in self._running.values():
            coroutine.close()
        for held in (self._running, self._inboxes, self._pieces):
            held.clear()

    def _compare(self, terms: Terms) -> None:
        request, name, other = self._context.request, self._name, terms.node
        if terms.tag != self._tag:
            raise out_of_step({name: self._tag, other: terms.tag})
        if terms.method != request.method:
            raise InputError(
                f"the methods differ: {name!r} gave {request.method!r} and {other!r} gave {terms.method!r}"
            )
        flat = request.flat
        if terms.layout != flat.layout:
            if flat.summary != terms.summary and flat.summary[:1] == terms.summary[:1] == "(":
                raise InputError(
                    f"the shapes differ: {name!r} gave {flat.summary} and {other!r} gave {terms.summary}"
                )
            own, theirs = difference(flat.outline, terms.outline)
            raise InputError(f"the values differ in form: {name!r} has {own}, and {other!r} has {theirs}")
        if not 0 <= terms.heaviest < math.inf or len(terms.weight) != _WEIGHT_BYTES:
            raise WireError("a weight that is out of range")
        if not exact(terms.heaviest) <= int.from_bytes(terms.weight) <= exact(terms.heaviest) << 32:
            raise WireError("weights that contradict each other")

    def _agree(self) -> None:
        context, request, self._agreed = self._context, self._context.request, True
        context.heaviest_below = {child: terms.heaviest for child, terms in self._terms.items()}
        context.heaviest = max([request.weight, *context.heaviest_below.values()])
        weight = exact(request.weight) + sum(int.from_bytes(terms.weight) for terms in self._terms.values())
        if self.view.parent is not None:
            flat = request.flat
            form = request.method, flat.layout, flat.summary, flat.outline
            own = Terms(
                self.id, 0, self._name, self._tag, *form, context.heaviest, weight.to_bytes(_WEIGHT_BYTES)
            )
            context.send(self.view.parent, own)
        elif weight:
            context.weight = weight / exact(context.heaviest)
        else:
            raise InputError("every node gave the weight 0, so there is no mean")
        self._start_segments()

    @property
    def _started(self) -> int:
        return len(self._running) + len(self._pieces)

    def _start_segments(self) -> None:
        count = self._context.request.segments
        while self._started < min(count, min(self._running, default=self._started) + self._method.IN_FLIGHT):
            segment = self._started
            self._running[segment] = self._method(self._context, segment, self._inboxes[segment]).run()
            self._resume(segment)
        if len(self._pieces) == count:
            numbers, ticks, bounds = zip(*(self._pieces[k] for k in range(count)), strict=True)
            worst = [max(column) for column in zip(*bounds, strict=True)]
            layout, members = self._context.request.flat.layout, self.view.network.names
            self.outcome = Outcome(self.id, layout, members, max(ticks), worst, list(numbers))

    def _resume(self, segment: int) -> None:
        try:
            next(self._running[segment])
        except StopIteration as done:
            self._pieces[segment] = done.value
            del self._running[segment], self._inboxes[segment]
