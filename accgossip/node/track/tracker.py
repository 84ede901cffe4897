"""`Tracker`: the program's side of tracking. Nothing here waits for the network."""

import math
from typing import Any, Self

import numpy as np

from accgossip.errors import InputError
from accgossip.limits import MAX_WIDTH, check_limit
from accgossip.methods.rule import Value
from accgossip.methods.settings import flag, number
from accgossip.node.runner import Runner
from accgossip.node.track.messages import LONGEST_INTERVAL_S, SHORTEST_INTERVAL_S
from accgossip.node.track.rule import as_value
from accgossip.node.track.service import OpenTracker, TrackService
from accgossip.node.values import Flat, difference, flatten

_LONGEST_NAME = 200


class Tracker:
    """Follows the mean of the connected nodes' inputs as they change. `Node.track` makes one.

    Any thread may use it. As a context manager, it closes at the end of the block.
    """

    def __init__(self, runner: Runner, tracker: OpenTracker, form: Flat) -> None:
        self._runner, self._tracker, self._form = runner, tracker, form
        self._closed = False
        self._watches = 0

    @property
    def name(self) -> str:
        """The name that joins it to the trackers of other nodes."""
        return self._tracker.opened.name

    def update(self, x: Any) -> None:
        """Replace this node's input with a copy of `x`. `estimate` moves by the same amount at once.

        Raises:
            InputError: `x` is not finite or has another form than the first input, in which case the last
                good input stays; or the tracker is closed.
            NetworkError: the node has closed or stopped.
        """
        self._check_open()
        opened = self._tracker.opened
        try:
            flat = flatten(x)
            if flat.layout != opened.layout:
                first, given = difference(opened.outline, flat.outline)
                raise InputError(f"the value has {given}, but the first had {first}")
            value = _numbers(flat)
        except InputError as error:
            raise InputError(f"tracker {self.name!r} keeps its last input: {error}") from None
        state = self._tracker.state
        self._form, state.input = flat, value
        if (watches := state.watches) != self._watches:
            self._runner.call_soon(state.watch_input)
            self._watches = watches

    @property
    def estimate(self) -> Any:
        """This node's present estimate of the mean, in the form and types of the latest input.

        It is not certified: it lags behind changes, and may overshoot. Integers give float64.

        Raises:
            InputError: a neighbour's tracker of this name has values of another form, this one is closed,
                or the estimate is too large for its type.
            NetworkError: the node has closed or stopped.
        """
        self._check_usable()
        try:
            with np.errstate(over="raise"):
                return self._form.restore([np.atleast_1d(self._tracker.state.estimate())])
        except FloatingPointError:
            raise InputError(
                f"the estimate of {self.name!r} is too large for the type of its input"
            ) from None

    @property
    def disagreement(self) -> float:
        """The largest gap to a neighbour's estimate, in any component. While it is large, `estimate` moves.

        It is infinite until the first exchange on a node that lists neighbours, and so stays infinite with
        a wrong address or key. Otherwise it is 0 on a node that is alone. It raises as `estimate` does.
        """
        self._check_usable()
        state, peer = self._tracker.state, self._runner.peer
        alone = peer.membership.has_joined and not (peer.links.listed or peer.links.awaits_newcomers)
        if not state.exchanges and not alone:
            return math.inf
        return state.disagreement()

    @property
    def members(self) -> tuple[str, ...]:
        """The nodes whose inputs the estimate covers, in order of name.

        They are this node and all that are connected to it through open trackers of this name and form.
        A tracker that has yet to exchange with a neighbour names its own node alone. After the members
        change, `estimate` takes a while to settle on their mean. It raises as `estimate` does.
        """
        self._check_usable()
        return self._runner.peer.service(TrackService).members(self._tracker)

    @property
    def exchanges(self) -> int:
        """How many exchanges this node has taken part in. It stays readable after `close`."""
        return self._tracker.state.exchanges

    def close(self) -> None:
        """Take this node's input out of the mean, and free the name. A second call does nothing."""
        self._closed = True
        service, tracker = self._runner.peer.service(TrackService), self._tracker
        self._runner.call_soon(lambda now: service.end(tracker, now))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _check_open(self) -> None:
        self._runner.check_open()
        if self._closed:
            raise InputError(f"tracker {self.name!r} is closed")

    def _check_usable(self) -> None:
        self._check_open()
        for reason in self._tracker.mismatches.values():
            raise InputError(reason)


def track(runner: Runner, x: Any, name: str, interval: float, momentum: bool) -> Tracker:
    """Check the arguments of `Node.track`, and open the tracker."""
    runner.check_open()
    if not (isinstance(name, str) and 0 < len(name) <= _LONGEST_NAME and name.isprintable()):
        raise InputError(
            f"a tracker's name must be text of 1 to {_LONGEST_NAME} characters, not {name!r:.60}"
        )
    interval_s, momentum = check_interval(interval), flag("momentum", momentum)
    flat = flatten(x)
    check_limit(flat.size, MAX_WIDTH, "numbers", "a tracker's value")
    service = runner.peer.service(TrackService)
    opened = service.prepare(name, flat, _numbers(flat), interval_s, momentum)
    tracker = Tracker(runner, opened, flat)
    try:
        runner.do(lambda now: service.open(opened, now))
    except BaseException:  # After Ctrl-C it may be open, with nobody to close it.
        tracker.close()
        raise
    return tracker


def check_interval(interval: float) -> float:
    """The seconds between a link's exchanges, as a float. Raises InputError if they are out of range."""
    interval_s = number("interval", interval, below=LONGEST_INTERVAL_S)
    if interval_s < SHORTEST_INTERVAL_S:
        raise InputError(f"interval must be at least {SHORTEST_INTERVAL_S:g} seconds, not {interval!r}")
    return interval_s


def _numbers(flat: Flat) -> Value:
    """A copy of the numbers. Raises InputError unless they are finite."""
    flat.check_finite()
    return as_value(flat.read(0, flat.size))
