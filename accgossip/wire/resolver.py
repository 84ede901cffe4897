"""Host names, looked up in the background.

ZeroMQ would look a name up at every reconnect, on the thread that carries all messages. The name of
a container that has gone can take many seconds to fail, and would stall the process and its exit.
"""

import threading

from accgossip.wire import addresses

_FIRST_WAIT_S = 0.1


class Resolver:
    def __init__(self) -> None:
        self._found: dict[str, str] = {}
        self._lookups: dict[str, threading.Thread] = {}
        self.trouble = "its name has not been resolved"

    def numeric(self, address: str) -> str | None:
        """The address with its host resolved, or None for now. Only the first call waits, and briefly."""
        if not addresses.has_name(address):
            return address
        earlier = self._lookups.get(address)
        if address not in self._found and not (earlier and earlier.is_alive()):
            lookup = threading.Thread(target=self._look_up, args=(address,), daemon=True)
            self._lookups[address] = lookup
            lookup.start()
            lookup.join(0 if earlier else _FIRST_WAIT_S)
        return self._found.get(address)

    def forget(self, address: str) -> None:
        """Look the name up anew when it is next asked for."""
        if self._found.pop(address, None):
            self._lookups.pop(address, None)

    def _look_up(self, address: str) -> None:
        try:
            self._found[address] = addresses.numeric(address)
        except OSError as error:
            self.trouble = str(error)
