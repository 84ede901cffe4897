"""One attempt at a call, within one view: the calls are compared, and the pieces of the value are averaged.

Only the root decides that an attempt has succeeded, and that travels down the tree. A node whose view
changes therefore asks its parent to end the attempt, and waits: if the verdict is already on its way, it
comes first. So a node that returns and closes takes the result from nobody.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from accgossip.errors import GossipError, InputError, NetworkError
from accgossip.node.average.gossip import GossipPiece
from accgossip.node.average.messages import CallSummary, Cancel, Count, Withdraw
from accgossip.node.average.piece import Context, PieceAverage, Waits
from accgossip.node.average.request import Outcome, PieceMean
from accgossip.node.average.tree import TreePiece
from accgossip.node.calls.ledger import FailedCall
from accgossip.node.calls.position import Positions
from accgossip.node.calls.tags import out_of_step
from accgossip.node.values import difference
from accgossip.wire.codec import WireError

METHODS: dict[str, type[PieceAverage]] = {"gossip": GossipPiece, "tree": TreePiece}
_WEIGHT_BYTES = 272


def _exact(weight: float) -> int:
    """A weight as a whole number of the least float64, so that sums have no rounding."""
    top, bottom = weight.as_integer_ratio()
    return (top << 1074) // bottom


class Attempt:
    """It ends with an `outcome`, which is that of the call, or else it is `cancelled`."""

    def __init__(self, context: Context, name: str, tag: str | None, positions: Positions) -> None:
        self._context, self._name, self._tag, self._positions = context, name, tag, positions
        self.id, self.view = context.attempt, context.view
        self._method = METHODS[context.request.method]
        self._summaries: dict[str, CallSummary] = {}
        self._pieces: dict[int, PieceAverage] = {}
        self._running: dict[int, Waits[PieceMean]] = {}
        self._means: dict[int, PieceMean] = {}
        self._agreed = self._withdrawn = self.cancelled = False
        self.count: Count | None = None
        self.outcome: Outcome | GossipError | None = None

    def begin(self) -> None:
        if not self.view.children:
            self._try(self._agree)

    def receive(self, name: str, message: Any) -> None:
        if not self.cancelled and not self.outcome:
            self._try(self._receive, name, message)

    def _try(self, action: Callable[..., None], *arguments: Any) -> None:
        try:
            action(*arguments)
        except InputError as error:
            self.outcome = FailedCall.of(error, None).error()  # A copy, whose traceback holds no arrays.
        except WireError as error:  # It will not be sent again, so waiting would never end.
            self.outcome = NetworkError(f"{self._name!r} was sent {error}")
        except MemoryError:
            self.outcome = NetworkError(f"{self._name!r} ran out of memory")

    def _receive(self, name: str, message: Any) -> None:
        if isinstance(message, Withdraw):
            self.withdraw()
        elif isinstance(message, Cancel):
            self.cancel()
        elif isinstance(message, Count):
            self._pass_count(message)
        elif isinstance(message, CallSummary):
            if name in self.view.children and not self._agreed:
                self._compare(message)
                self._summaries[name] = message
                if len(self._summaries) == len(self.view.children):
                    self._agree()
        elif message.piece not in self._means and self._may_have_begun(message.piece):
            self._piece(message.piece).put(name, message)
            if message.piece in self._running:
                self._resume(message.piece)
                self._start_pieces()

    def _pass_count(self, count: Count) -> None:
        self.count = count
        self._context.send_down(count)
        if not count.positions.in_one_call:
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
        if not self.cancelled and not isinstance(self.outcome, Outcome):
            self.cancelled = True
            self._context.send_down(Cancel(self.id))
        for coroutine in self._running.values():
            coroutine.close()
        for held in (self._running, self._pieces, self._means):
            held.clear()

    def _compare(self, summary: CallSummary) -> None:
        request, name, other = self._context.request, self._name, summary.node
        if summary.tag != self._tag:
            raise out_of_step({name: self._tag, other: summary.tag})
        self._positions = self._positions.joined(summary.positions)
        if not self._positions.in_one_call:
            return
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
            own, its = difference(flat.outline, summary.outline)
            raise InputError(f"the values differ in form: {name!r} has {own}, and {other!r} has {its}")
        if not 0 <= summary.heaviest < math.inf or len(summary.weight) != _WEIGHT_BYTES:
            raise WireError("a weight that is out of range")
        if not _exact(summary.heaviest) <= int.from_bytes(summary.weight) <= _exact(summary.heaviest) << 32:
            raise WireError("weights that contradict each other")

    def _agree(self) -> None:
        """Sum up the subtree's calls.

        This is no `PieceAverage.fold`. A call that differs must fail as it arrives, without the wait for
        other children, and the pieces start without a wait for the root's answer.
        """
        context, request, positions = self._context, self._context.request, self._positions
        self._agreed = True
        context.heaviest_below = {child: summary.heaviest for child, summary in self._summaries.items()}
        context.heaviest = max([request.weight, *context.heaviest_below.values()])
        delay_s = max([context.conditions.delay_s, *(each.delay_s for each in self._summaries.values())])
        context.conditions = replace(context.conditions, delay_s=delay_s)
        weight = _exact(request.weight) + sum(
            int.from_bytes(summary.weight) for summary in self._summaries.values()
        )
        if self.view.parent is not None:
            own = CallSummary(
                attempt=self.id,
                node=self._name,
                tag=self._tag,
                method=request.method,
                layout=request.flat.layout,
                summary=request.flat.summary,
                outline=request.flat.outline,
                heaviest=context.heaviest,
                weight=weight.to_bytes(_WEIGHT_BYTES),
                delay_s=delay_s,
                positions=positions,
            )
            context.send(self.view.parent, own)
        else:
            uneven = positions.first_step < positions.last_step
            if not positions.in_one_call or uneven or (positions.uncounted and self.view.children):
                self._pass_count(Count(self.id, positions))
            if not weight and positions.in_one_call:
                raise InputError("every node gave the weight 0, so there is no mean")
            context.weight = weight and weight / _exact(context.heaviest)
        if positions.in_one_call:
            self._start_pieces()

    def _piece(self, index: int) -> PieceAverage:
        if index not in self._pieces:
            self._pieces[index] = self._method(self._context, index)
        return self._pieces[index]

    @property
    def _started(self) -> int:
        return len(self._running) + len(self._means)

    def _may_have_begun(self, index: int) -> bool:
        """Whether another node can have begun this piece."""
        return 0 <= index < min(self._started + self._method.IN_FLIGHT, len(self._context.request.cuts))

    def _start_pieces(self) -> None:
        count = len(self._context.request.cuts)
        while self._started < min(count, min(self._running, default=self._started) + self._method.IN_FLIGHT):
            index = self._started
            self._running[index] = self._piece(index).run()
            self._resume(index)
        if len(self._means) == count:
            layout, members = self._context.request.flat.layout, self.view.network.names
            step = (self.count.positions if self.count else self._positions).last_step
            self.outcome = Outcome(self.id, layout, members, step, [self._means[k] for k in range(count)])

    def _resume(self, index: int) -> None:
        try:
            next(self._running[index])
        except StopIteration as done:
            self._means[index] = done.value
            del self._running[index], self._pieces[index]
