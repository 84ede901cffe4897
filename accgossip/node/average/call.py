"""`average` on the caller's thread: every call reaches the ledger exactly once, however it ends."""

import contextlib
import time
from typing import Any

from accgossip.errors import GossipError, InputError, NetworkError
from accgossip.node.average.request import make_request, tag_text
from accgossip.node.average.service import AverageService, Call
from accgossip.node.average.tolerance import bound_met
from accgossip.node.runner import CallInfo, Runner


def average(
    runner: Runner, array: Any, weight: Any, atol: Any, timeout: Any, tag: Any, method: Any
) -> tuple[Any, int]:
    """The mean in the form of `array`, and the tick at which gossip stopped. See `Node.average`."""
    with runner.exclusive():
        call = Call(tagged=tag is not None)
        service, name = runner.peer.service(AverageService), runner.peer.links.name
        try:
            began_at = time.monotonic()
            try:
                call.tag = tag_text(tag)
                request = make_request(array, weight, atol, timeout, method)
            except InputError as error:
                raise InputError(f"on {name!r}, {error}") from None
            outcome, bytes_sent = runner.wait(
                lambda deliver, now: service.begin(call, request, deliver, now),
                lambda now: None,
                request.timeout_s,
            )
        except BaseException as error:
            if not call.ended:
                # Waiting for this also makes sure that the node reads no more of the caller's array.
                cause = _as_others_see_it(error, name)
                with contextlib.suppress(GossipError):
                    runner.do(lambda now: service.abandon(call, cause, now))
            raise
        bound = bound_met(outcome, request)
        mean = request.flat.restore(outcome.pieces)
        runner.last = CallInfo(outcome.members, bound, bytes_sent, time.monotonic() - began_at)
        return mean, outcome.ticks


def _as_others_see_it(error: BaseException, name: str) -> GossipError:
    if isinstance(error, GossipError):
        return (InputError if isinstance(error, InputError) else NetworkError)(str(error))
    if isinstance(error, Exception):
        return InputError(f"on {name!r}, the value could not be read: {type(error).__name__}")
    return NetworkError(f"{name!r} was interrupted")
