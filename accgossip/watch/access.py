"""Who may see the page: the check of the Host header, and the token."""

import ipaddress
import re
import secrets
import socket

_HOST = re.compile(r"(?:\[(?P<bracketed>[0-9a-f:.]+)\]|(?P<plain>[\w.-]+))(?::\d{1,5})?")


class Access:
    """The rules of a server that was asked to bind `host`, and got the IP address `bound`."""

    def __init__(self, host: str, bound: str) -> None:
        self._loopback = ipaddress.ip_address(bound).is_loopback
        self._names = {"localhost", host.lower(), *([] if self._loopback else [socket.gethostname().lower()])}
        self.root = "/" if self._loopback else f"/{secrets.token_hex(16)}/"
        """The path of the page. Beyond loopback it is a random token."""

    def allows_host(self, header: str) -> bool:
        """Whether a Host header names this server. Any port will do, since a tunnel may change it.

        A foreign site can point a name of its own at our address, and so read the page from a browser.
        """
        found = _HOST.fullmatch(header.lower())
        if not found:
            return False
        name = found["bracketed"] or found["plain"]
        try:
            return ipaddress.ip_address(name).is_loopback or not self._loopback
        except ValueError:
            return name in self._names

    def resource(self, path: str) -> str | None:
        """What a request's `path` asks for below the root, or None if it lacks the token."""
        path = path.partition("?")[0]
        given = path[: len(self.root)].encode(errors="replace")
        return path[len(self.root) :] if secrets.compare_digest(given, self.root.encode()) else None
