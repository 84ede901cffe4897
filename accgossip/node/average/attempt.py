"""One attempt at a call, within one view: the calls are compared, and the segments are averaged.

Only the root decides that an attempt has succeeded, and that travels down the tree. A node whose view
changes therefore asks its parent to end the attempt, and waits: if the verdict is already on its way, it
comes first. So a node that returns and closes takes the result from nobody.
"""

import math
from collections import defaultdict
from collections.abc import Generator
from dataclasses import replace
from typing import Any

from accgossip.errors import InputError
from accgossip.node.average.gossip import GossipSegment
from accgossip.node.average.messages import CallSummary, Cancel, Count, Withdraw
from accgossip.node.average.position import Positions
from accgossip.node.average.request import Outcome, out_of_step
from accgossip.node.average.segment import Context, Inbox, SegmentMean
from accgossip.node.average.tree import TreeSegment
from accgossip.node.average.weights import exact
from accgossip.node.values import difference
from accgossip.wire.codec import WireError

_WEIGHT_BYTES = 272


class Attempt:
    """Its methods raise InputError for what the callers gave, and WireError for a peer's fault."""

    def __init__(self, context: Context, name: str, tag: str | None, positions: Positions) -> None:
        self._context, self._name, self._tag = context, name, tag
        self._positions = positions
        self.count: Count | None = None
        self.id, self.view = context.attempt, context.view
        self._method = TreeSegment if context.request.method == "tree" else GossipSegment
        self._summaries: dict[str, CallSummary] = {}
        self._inboxes: defaultdict[int, Inbox] = defaultdict(Inbox)
        self._running: dict[int, Generator[None, None, SegmentMean]] = {}
        self._pieces: dict[int, SegmentMean] = {}
        self._agreed = self._withdrawn = False
        self.outcome: Outcome | None = None
        self.cancelled = False

    def begin(self) -> None:
        if not self.view.children:
            self._agree()

    def receive(self, name: str, message: Any) -> None:
        if isinstance(message, CallSummary):
            if name in self.view.children and not self._agreed:
                theirs = Positions(*(getattr(message, field) for field in Positions._fields))
                self._positions = self._positions.joined(theirs)
                if message.tag != self._tag:
                    raise out_of_step({self._name: self._tag, message.node: message.tag})
                if not self._positions.apart:
                    self._compare(message)
                self._summaries[name] = message
                if len(self._summaries) == len(self.view.children):
                    self._agree()
        elif isinstance(message, Count):
            self._pass_count(message)
        elif 0 <= message.segment < self._started + self._method.IN_FLIGHT:
            if message.segment not in self._pieces:
                self._inboxes[message.segment].put(name, message)
            if message.segment in self._running:
                self._resume(message.segment)
                self._start_segments()

    def _pass_count(self, count: Count) -> None:
        self.count = count
        self._context.send_down(count)
        if count.apart:
            self.cancelled = True
            self.cancel()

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

    def _compare(self, summary: CallSummary) -> None:
        request, name, other = self._context.request, self._name, summary.node
        if summary.method != request.method:
            raise InputError(
                f"the methods differ: {name!r} gave {request.method!r} and {other!r} gave {summary.method!r}"
            )
        flat = request.flat
        if summary.layout != flat.layout:
            if flat.summary != summary.summary and flat.summary[:1] == summary.summary[:1] == "(":
                raise InputError(
                    f"the shapes differ: {name!r} gave {flat.summary} and {other!r} gave {summary.summary}"
                )
            own, theirs = difference(flat.outline, summary.outline)
            raise InputError(f"the values differ in form: {name!r} has {own}, and {other!r} has {theirs}")
        if not 0 <= summary.heaviest < math.inf or len(summary.weight) != _WEIGHT_BYTES:
            raise WireError("a weight that is out of range")
        if not exact(summary.heaviest) <= int.from_bytes(summary.weight) <= exact(summary.heaviest) << 32:
            raise WireError("weights that contradict each other")

    def _agree(self) -> None:
        context, request, self._agreed = self._context, self._context.request, True
        positions = self._positions
        context.heaviest_below = {child: summary.heaviest for child, summary in self._summaries.items()}
        context.heaviest = max([request.weight, *context.heaviest_below.values()])
        delay_s = max([context.conditions.delay_s, *(each.delay_s for each in self._summaries.values())])
        context.conditions = replace(context.conditions, delay_s=delay_s)
        weight = exact(request.weight) + sum(
            int.from_bytes(summary.weight) for summary in self._summaries.values()
        )
        if self.view.parent is not None:
            flat = request.flat
            form = request.method, flat.layout, flat.summary, flat.outline
            weights = context.heaviest, weight.to_bytes(_WEIGHT_BYTES)
            own = CallSummary(self.id, 0, self._name, self._tag, *form, *weights, delay_s, *positions[:])
            context.send(self.view.parent, own)
        else:
            uneven = positions.first_step < positions.last_step
            if positions.apart or uneven or (positions.uncounted and self.view.children):
                self._pass_count(
                    Count(self.id, max(positions.fewest, 0), positions.apart, positions.last_step)
                )
            if not weight and not positions.apart:
                raise InputError("every node gave the weight 0, so there is no mean")
            context.weight = weight and weight / exact(context.heaviest)
        if not positions.apart:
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
            step = self.count.step if self.count else self._positions.last_step
            self.outcome = Outcome(self.id, layout, members, max(ticks), step, worst, list(numbers))

    def _resume(self, segment: int) -> None:
        try:
            next(self._running[segment])
        except StopIteration as done:
            self._pieces[segment] = done.value
            del self._running[segment], self._inboxes[segment]
