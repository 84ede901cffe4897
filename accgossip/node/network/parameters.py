"""A view's parameters: its first member computes them when someone asks, and floods them.

Eigensolvers differ between hosts, and nodes that disagree on a constant leak mass.
"""

import json
import logging
from collections.abc import Callable
from typing import Any

from accgossip.node.network.links import Links
from accgossip.node.network.messages import Parameters
from accgossip.node.network.view import View, digest
from accgossip.topologies.network import Network
from accgossip.wire.codec import WireError

_log = logging.getLogger(__name__)

Background = Callable[[Callable[[], Any], Callable[[Any, float], None]], None]
"""`background(work, done)` runs `work()` off the node's thread, and then `done(its result, now)` on it."""

_KEPT = 32


class ViewParameters:
    def __init__(self, links: Links, background: Background) -> None:
        self._links, self._background = links, background
        self.makers: dict[str, Callable[[Network], Any]] = {}
        self._known: dict[tuple[int, str], tuple[Parameters, Any]] = {}
        """By view and kind, the question or its answer, and the parsed value."""
        self._by_network: dict[tuple[int, str], tuple[str | None, str | None]] = {}
        """What this node has computed. A network that comes back, as after a restart, needs no new work."""
        self._view: View | None = None
        self._working: set[str] = set()

    def value(self, view: View, kind: str, now: float) -> Any:
        if (view.id, kind) not in self._known:
            self.receive(None, Parameters(view.id, kind, None, None), now)
        return self._known[view.id, kind][1]

    def error(self, view: View, kind: str) -> str | None:
        known = self._known.get((view.id, kind))
        return known[0].error if known else None

    def enter(self, view: View, now: float) -> None:
        if self._view:
            self._known = {key: known for key, known in self._known.items() if key[0] != self._view.id}
        self._view = view
        self._answer(now)

    def receive(self, source: str | None, message: Parameters, now: float) -> None:
        key = message.view, message.kind
        if key in self._known and (_is_question(message) or not _is_question(self._known[key][0])):
            return
        try:
            value = None if message.value is None else json.loads(message.value)
        except (ValueError, RecursionError):
            raise WireError("unreadable parameters") from None
        self._known[key] = message, value
        if len(self._known) > _KEPT:
            del self._known[next(old for old in self._known if not self._view or old[0] != self._view.id)]
        self._links.flood(message, now, source)
        self._answer(now)

    def _answer(self, now: float) -> None:
        view = self._view
        if view is None or view.index != 0:
            return
        for kind in self.makers:
            known = self._known.get((view.id, kind))
            if known and _is_question(known[0]) and kind not in self._working:
                key = digest(view.network.names, view.network.edges.tobytes()), kind
                if key in self._by_network:
                    self.receive(None, Parameters(view.id, kind, *self._by_network[key]), now)
                else:
                    self._compute(key, view.network)

    def _compute(self, key: tuple[int, str], network: Network) -> None:
        kind = key[1]

        def work() -> tuple[str | None, str | None]:
            try:
                return json.dumps(self.makers[kind](network)), None
            except Exception as error:  # Such as MemoryError. Those who wait must hear of it.
                _log.exception("no parameters for %s could be computed", kind)
                return None, f"no parameters could be computed for this network: {error!r}"

        def done(outcome: tuple[str | None, str | None], now: float) -> None:
            self._working.discard(kind)
            self._by_network[key] = outcome
            if len(self._by_network) > _KEPT // 4:
                del self._by_network[next(iter(self._by_network))]
            self._answer(now)

        self._working.add(kind)
        self._background(work, done)


def _is_question(message: Parameters) -> bool:
    return message.value is None and message.error is None
