"""What an optimizer's wrapper needs of a node, beyond the public verbs."""

from collections.abc import Callable, Sequence
from typing import Any

from accgossip.node.embedded import Node
from accgossip.node.mix.calls import MixPartsCall
from accgossip.node.mix.calls import Part as Part
from accgossip.node.mix.catch_up import CatchUp, CatchUpCall


def mix_parts(
    node: Node,
    parts: Sequence[Part],
    *,
    rounds: int,
    bits: int | None,
    settings: str,
    timeout: float,
    wait: bool,
) -> Any:
    """One step for several values, as a list or a future of it. They must stay as they are until it ends."""
    call = MixPartsCall(node._runner.peer, parts, rounds, bits, timeout, settings)
    return node._runner.call(call, wait, copy=False)


def has_mixed(node: Node) -> bool:
    return node._runner.peer.state.has_mixed


def view_id(node: Node) -> int:
    """It changes on every member when a member or a link comes or goes. 0 while there is no view."""
    view = node._runner.peer.membership.view
    return view.id if view else 0


def stop_mixing(node: Node) -> None:
    """Let the neighbours' steps go on without this node until its next own, in a new view."""
    peer = node._runner.peer

    def stop(now: float) -> None:
        peer.state.stopped_mixing()
        peer.membership.renew(now)

    node._runner.do(stop)


def offer(node: Node, name: str, get: Callable[[], Any]) -> None:
    """Let a worker that joins `fetch` the value that `get` returns. It is called on the node's thread."""
    node._runner.peer.service(CatchUp).offers[name] = get


def fetch(node: Node, name: str, like: Any, timeout: float) -> Any:
    """Before this node's first mix, what a neighbour offers under this name. In a new job, `like` itself."""
    return node._runner.call(CatchUpCall(node._runner.peer, like, timeout, name))[0]
