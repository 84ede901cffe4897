"""A node's Prometheus metrics, and the server of their page. It needs the `metrics` extra."""

import contextlib
import socketserver
import threading
from collections.abc import Iterator, Sequence
from http import HTTPStatus

import numpy as np
from prometheus_client import CollectorRegistry, MetricsHandler
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from accgossip.errors import GossipError, InputError
from accgossip.node.embedded import Node
from accgossip.node.track.tracker import Tracker
from accgossip.threads import start_thread
from accgossip.wire import addresses

MOST_COMPONENTS = 100
MOST_THREADS = 64
_SOCKET_TIMEOUT_S = 10.0


class MetricsServer(socketserver.ThreadingTCPServer):
    """It binds a full TCP address at once, so that a port that is taken fails before the node joins."""

    daemon_threads = allow_reuse_address = True

    def __init__(self, address: str) -> None:
        try:
            self.address_family, place = addresses.for_socket(addresses.numeric(address))
            assert isinstance(place, tuple)
            super().__init__(place, _Handler)
        except OSError as error:
            raise InputError(f"cannot serve metrics on {address}: {error.strerror or error}") from None

    @contextlib.contextmanager
    def serving(self, node: Node, trackers: Sequence[Tracker]) -> Iterator[None]:
        """Answer from a thread. `trackers` may grow meanwhile."""
        registry = CollectorRegistry()
        registry.register(_NodeCollector(node, trackers))
        self.RequestHandlerClass = _Handler.factory(registry)
        start_thread("metrics", lambda: self.serve_forever(poll_interval=0.1))
        try:
            yield
        finally:
            self.shutdown()

    def verify_request(self, request: object, client_address: object) -> bool:
        """Each connection takes a thread and a file, and the node must not run out of either."""
        return threading.active_count() < MOST_THREADS


class _Handler(MetricsHandler):
    timeout = _SOCKET_TIMEOUT_S

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # The client has gone.
            super().handle()

    def do_GET(self) -> None:
        if self.path.partition("?")[0] != "/metrics":
            self.send_error(HTTPStatus.NOT_FOUND, "The metrics are at /metrics")
            return
        try:
            super().do_GET()
        except GossipError:
            self.send_error(HTTPStatus.SERVICE_UNAVAILABLE, "The node has stopped")


class _NodeCollector(Collector):
    def __init__(self, node: Node, trackers: Sequence[Tracker]) -> None:
        self._node, self._trackers = node, trackers

    def collect(self) -> Iterator[Metric]:
        status, peer = self._node.status(), self._node._runner.peer
        yield GaugeMetricFamily("accgossip_joined", "1 once this node has joined.", int(status["joined"]))
        yield GaugeMetricFamily(
            "accgossip_members", "Connected nodes, with this one.", len(status["members"])
        )
        yield GaugeMetricFamily(
            "accgossip_live_links", "This node's links that are up.", len(status["links"])
        )
        yield CounterMetricFamily("accgossip_sent_bytes", "All that this node has sent.", peer.bytes_sent)
        yield CounterMetricFamily(
            "accgossip_resends", "Messages or parts that were sent again.", peer.resends
        )

        trips = GaugeMetricFamily("accgossip_round_trip_seconds", "Of each live link.", labels=["neighbor"])
        for link in status["links"]:
            if link["round_trip_ms"] is not None:
                trips.add_metric([link["name"]], link["round_trip_ms"] / 1e3)
        yield trips

        calls = CounterMetricFamily("accgossip_calls", "Calls that have ended.", labels=["verb", "outcome"])
        ended = peer.calls_ended.copy()  # The node's thread may be changing it.
        for verb in sorted({"average", "wait_for"} | {verb for verb, _ in ended}):
            calls.add_metric([verb, "ok"], ended[verb, False])
            calls.add_metric([verb, "error"], ended[verb, True])
        yield calls

        estimates = GaugeMetricFamily("accgossip_estimate", "Of the mean.", labels=["tracker", "component"])
        covered = GaugeMetricFamily("accgossip_estimate_members", "Nodes that it covers.", labels=["tracker"])
        for tracker in self._trackers:
            with contextlib.suppress(InputError):  # It is closed, or a neighbour has another shape.
                covered.add_metric([tracker.name], len(tracker.members))
                for component, estimate in enumerate(np.ravel(tracker.estimate)[:MOST_COMPONENTS]):
                    estimates.add_metric([tracker.name, str(component)], estimate)
        yield from (estimates, covered)
