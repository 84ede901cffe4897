"""Who may see the page: the check of the Host header, and the token."""

import ipaddress
import re
import secrets

_HOST = re.compile(r"(?:\[(?P<bracketed>[0-9a-f:.]+)\]|(?P<plain>[\w.-]+))(?::\d{1,5})?")


class Access:
    """The rules of a server that was asked to bind `host`, and got the IP address `bound`."""

    def __init__(self, host: str, bound: str) -> None:
        self._loopback = ipaddress.ip_address(bound).is_loopback
        self._names = {"localhost", host.lower()}
        self.token_path = f"/{secrets.token_hex(16)}/"
        """A path that serves the page under any Host header, as a proxy needs. No foreign site knows it."""
        self.root = "/" if self._loopback else self.token_path
        """The path of the page. Beyond loopback there is none without the token."""

    def resource(self, path: str, host: str) -> str | None:
        """What a request asks for below the root, or None if it needs the token and lacks it."""
        path = path.partition("?")[0]
        given = path[: len(self.token_path)].encode(errors="replace")
        if secrets.compare_digest(given, self.token_path.encode()):
            return path[len(self.token_path) :]
        return path[1:] if self._loopback and path.startswith("/") and self._is_local(host) else None

    def _is_local(self, header: str) -> bool:
        """Whether a Host header names this machine's loopback. Any port will do, as a tunnel may change it.

        A foreign site can point a name of its own at our address, and so read the page from a browser.
        Its script can also set X-Forwarded-Host and the like, so those prove nothing.
        """
        found = _HOST.fullmatch(header.lower())
        if not found:
            return False
        name = found["bracketed"] or found["plain"]
        try:
            return ipaddress.ip_address(name).is_loopback
        except ValueError:
            return name in self._names
