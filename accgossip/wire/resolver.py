"""Host names, looked up in the background.

ZeroMQ would look a name up at every reconnect, on the thread that carries all messages. The name of
a container that has gone can take many seconds to fail, and would stall the process and its exit.
"""

import socket
import threading

from accgossip.threads import start_or_run
from accgossip.wire import addresses

_FIRST_WAIT_S = 0.1
_NO_SUCH_NAME = (socket.EAI_NONAME, getattr(socket, "EAI_NODATA", socket.EAI_NONAME))


class Resolver:
    """Keeps `targets`, the numeric forms of one `address`. There are none until its name has resolved."""

    def __init__(self, address: str) -> None:
        self._address, self._named = address, addresses.has_name(address)
        self.targets: tuple[str, ...] = () if self._named else (address,)
        self.error = ""
        """Why the latest look-up failed, if it did. `targets` outlast a name server that is only down."""
        self._lookup: threading.Thread | None = None

    @property
    def target(self) -> str | None:
        """The first of them."""
        return next(iter(self.targets), None)

    def refresh(self) -> None:
        """Look the name up anew, unless that is under way. Only the first call waits, and briefly."""
        earlier = self._lookup
        if self._named and not (earlier and earlier.is_alive()):
            self._lookup = start_or_run("resolver", self._look_up)
            if self._lookup and not earlier:
                self._lookup.join(_FIRST_WAIT_S)

    def _look_up(self) -> None:
        try:
            self.targets, self.error = addresses.resolve(self._address), ""
        except OSError as error:
            self.error = error.strerror or str(error)
            if error.errno in _NO_SUCH_NAME:  # Its addresses may soon be a stranger's.
                self.targets = ()
