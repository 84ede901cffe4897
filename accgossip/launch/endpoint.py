"""Open a member's port: choose where to listen, find the address to advertise, and try the key."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import zmq
from zmq.utils.monitor import recv_monitor_message

from accgossip.errors import InputError, NetworkError
from accgossip.launch.capacity import raise_file_limit
from accgossip.wire import addresses
from accgossip.wire.keys import ClusterKey
from accgossip.wire.resolver import Resolver
from accgossip.wire.sockets import ZmqTransport

_RETRY_S = 0.2
_REMIND_S = 10.0
# A proxy in front of a coordinator that is still starting also hangs up, so one refusal proves nothing.
_REFUSED_FOR_S = 2.0
_FINAL = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH


@dataclass(frozen=True)
class Endpoint:
    coordinator: str
    join_timeout_s: float
    listen: str | None = None
    advertise: str | None = None
    key: ClusterKey | None = None
    insecure: bool = False


def join(endpoint: Endpoint, log: Callable[[str], None]) -> tuple[ZmqTransport, str]:
    """A port whose handshake the coordinator has accepted, and the address at which others reach it."""
    raise_file_limit()
    coordinator, deadline = endpoint.coordinator, time.monotonic() + endpoint.join_timeout_s
    advertise = addresses.parse(endpoint.advertise, addresses.ANY_PORT) if endpoint.advertise else None
    if advertise and addresses.is_wildcard(advertise):
        raise InputError(f"--advertise {endpoint.advertise} names no host")
    route = _Route(coordinator, deadline, log)
    if endpoint.listen:
        listen = addresses.parse(endpoint.listen, addresses.ANY_PORT)
    elif advertise and not addresses.is_loopback(advertise):
        # The advertised host may be a name or a forwarded address that no interface here has.
        listen = addresses.join("[::]" if "[" in advertise else "0.0.0.0", addresses.split(advertise)[1])
    else:
        listen = advertise or addresses.join(route.find()[1], addresses.ANY_PORT)
    port = ZmqTransport(listen, endpoint.key, endpoint.insecure)
    try:
        address = advertise or port.address
        if addresses.is_tcp(address):
            host, number = addresses.split(address)
            host = route.find()[1] if addresses.is_wildcard(address) else host
            number = addresses.split(port.address)[1] if number == addresses.ANY_PORT else number
            address = addresses.join(host, number)
        _shake_hands(port, route, endpoint.key is not None)
    except BaseException:
        port.close()
        raise
    return port, address


class _Route:
    def __init__(self, coordinator: str, deadline: float, log: Callable[[str], None]) -> None:
        self.coordinator, self.deadline, self.log, self.resolver = coordinator, deadline, log, Resolver()

    def find(self) -> tuple[str, str]:
        """The coordinator's numeric address, and this machine's host on the way there."""
        remind_at = time.monotonic() + _REFUSED_FOR_S
        while True:  # A container's name resolves only once it has started.
            try:
                if target := self.resolver.numeric(self.coordinator):
                    return target, addresses.own_host(target)
                cause = self.resolver.trouble
            except OSError as error:
                cause = str(error)
            if time.monotonic() >= self.deadline:
                raise NetworkError(f"found no route to the coordinator at {self.coordinator}: {cause}")
            if time.monotonic() >= remind_at:
                self.log(f"waiting for a route to the coordinator at {self.coordinator}: {cause}")
                remind_at += _REMIND_S
            time.sleep(_RETRY_S)


def _shake_hands(port: ZmqTransport, route: _Route, keyed: bool) -> None:
    """Wait for the coordinator. ZeroMQ would retry a wrong key for ever and say nothing, so watch it try."""
    events = _FINAL | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    coordinator, deadline, log, target = route.coordinator, route.deadline, route.log, route.find()[0]
    monitor = port.connect_monitored(coordinator, target, events)
    refused_at: list[float] = []
    remind_at = time.monotonic() + _REFUSED_FOR_S
    try:
        while (now := time.monotonic()) < deadline:
            if not monitor.poll(int(1000 * _RETRY_S)):
                if now >= remind_at and not refused_at:
                    log(f"waiting for the coordinator at {coordinator}")
                    remind_at += _REMIND_S
                    route.resolver.forget(coordinator)  # It may start again at another address.
                if (found := route.resolver.numeric(coordinator) or target) != target:
                    port.redirect(coordinator, target, found)
                    target = found
                continue
            event = recv_monitor_message(monitor)["event"]
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                return
            refused_at.append(now)
            if event & _FINAL or (len(refused_at) > 3 and now - refused_at[0] > _REFUSED_FOR_S):
                break
    finally:
        port.stop_monitoring(coordinator)
        monitor.close(linger=0)
    if not refused_at:
        raise NetworkError(f"nothing answered at {coordinator} within the join time-out")
    cause = "it has another cluster key, or none" if keyed else "it probably needs a cluster key: pass --key"
    raise InputError(f"the coordinator at {coordinator} refused the handshake: {cause}")
