"""Open a member's port: choose where to listen, find the address to advertise, and try the key."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from accgossip.errors import InputError, NetworkError
from accgossip.wire import addresses
from accgossip.wire.keys import ClusterKey
from accgossip.wire.open_files import raise_file_limit
from accgossip.wire.resolver import Resolver
from accgossip.wire.sockets import ZmqTransport
from accgossip.wire.transport import Trouble

_RETRY_S = 0.2
_REMIND_S = 10.0


@dataclass(frozen=True)
class Endpoint:
    """How a member reaches the coordinator and is reached. Each field is an option of the role commands."""

    coordinator: str
    join_timeout_s: float
    listen: str | None = None
    advertise: str | None = None
    key: ClusterKey | None = None
    insecure: bool = False


def join(endpoint: Endpoint, log: Callable[[str], None]) -> tuple[ZmqTransport, str]:
    """A port whose handshake the coordinator has accepted, and the address at which others reach it.

    `log` is told what is being waited for. Raises InputError for an address that cannot be used or a key
    that is refused, and NetworkError at the join time-out.
    """
    raise_file_limit()
    advertise = addresses.parse(endpoint.advertise, addresses.ANY_PORT) if endpoint.advertise else None
    if advertise and addresses.is_wildcard(advertise):
        raise InputError(f"--advertise {endpoint.advertise} names no host")
    route = _Route(endpoint.coordinator, endpoint.join_timeout_s, log)
    if endpoint.listen:
        listen = addresses.parse(endpoint.listen, addresses.ANY_PORT)
    elif advertise and not addresses.is_loopback(advertise):
        # The advertised host may be a name or a forwarded address that no interface here has.
        listen = addresses.join("[::]" if "[" in advertise else "0.0.0.0", addresses.split(advertise)[1])
    else:
        listen = advertise or addresses.join(route.own_host(), addresses.ANY_PORT)
    port = ZmqTransport(listen, endpoint.key, endpoint.insecure)
    try:
        address = advertise or port.address
        if addresses.is_tcp(address):
            host, number = addresses.split(address)
            host = route.own_host() if addresses.is_wildcard(address) else host
            number = addresses.split(port.address)[1] if number == addresses.ANY_PORT else number
            address = addresses.join(host, number)
        route.await_handshake(port, endpoint.key is not None)
    except BaseException:
        port.close()
        raise
    return port, address


class _Route:
    """Waits for the coordinator until the join time-out, and says from time to time what it waits for."""

    def __init__(self, coordinator: str, timeout_s: float, log: Callable[[str], None]) -> None:
        self._coordinator, self._log, self._resolver = coordinator, log, Resolver(coordinator)
        self._began_at = time.monotonic()
        self._deadline, self._remind_at = self._began_at + timeout_s, self._began_at + _REMIND_S / 5

    def own_host(self) -> str:
        """This machine's host on the way to the coordinator."""
        while True:  # A container's name resolves only once it has started.
            self._resolver.refresh()
            cause = self._resolver.error or "its name has not been resolved"
            try:
                if self._resolver.target:
                    return addresses.own_host(self._resolver.target)
            except OSError as error:
                cause = str(error)
            route = f"route to the coordinator at {self._coordinator}: {cause}"
            self._pause(f"waiting for a {route}", f"found no {route}")

    def await_handshake(self, port: ZmqTransport, keyed: bool) -> None:
        """ZeroMQ would retry a wrong key for ever and say nothing, so watch it try."""
        while not port.is_connected(self._coordinator):
            trouble = port.trouble(self._coordinator)
            if trouble and trouble.key_refused:
                cause = "has another cluster key, or none" if keyed else "needs a cluster key: pass --key"
                raise InputError(f"the coordinator at {self._coordinator} refused the handshake: it {cause}")
            detail = (
                f" ({trouble.text})" if trouble and trouble != Trouble.no_answer(self._coordinator) else ""
            )
            self._pause(
                f"waiting for the coordinator at {self._coordinator}{detail}",
                f"nothing answered at {self._coordinator} within the join time-out{detail}",
            )

    def _pause(self, reminder: str, failure: str) -> None:
        now = time.monotonic()
        if now >= self._deadline:
            raise NetworkError(failure)
        if now >= self._remind_at:
            self._log(reminder)
            self._remind_at = now + _REMIND_S
        time.sleep(min(0.002 + (now - self._began_at) / 4, _RETRY_S))
