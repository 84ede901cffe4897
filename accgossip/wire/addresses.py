"""Addresses: what users type, what can be bound, and what others can reach."""

import ipaddress
import re
import socket

from accgossip.errors import InputError

DEFAULT_PORT = 7700
ANY_PORT = "*"
_WILDCARDS = ("*", "0.0.0.0", "[::]")
_TCP = re.compile(r"(?:tcp://)?(?P<host>\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9._-]+|\*)(?::(?P<port>\d{1,5}|\*))?")


def parse(text: str, default_port: int | str | None = None) -> str:
    """An address in full. Port 0 or * asks for a free port, which only a listener can.

    >>> parse("lab-3:7001"), parse("lab-3", 7700)
    ('tcp://lab-3:7001', 'tcp://lab-3:7700')
    """
    if isinstance(text, str) and text.startswith("ipc://") and len(text) > len("ipc://"):
        return text
    match = _TCP.fullmatch(text.strip()) if isinstance(text, str) else None
    port = str(match["port"] or default_port or "") if match else ""
    if not match or not port or (port != ANY_PORT and int(port) > 65535):
        raise InputError(f"{text!r} is not an address: write HOST:PORT, tcp://HOST:PORT or ipc://PATH")
    return join(match["host"], ANY_PORT if port == "0" else port)


def parse_peer(text: str, default_port: int | None = None) -> str:
    """An address to connect to."""
    address = parse(text, default_port)
    if is_tcp(address) and (is_wildcard(address) or split(address)[1] == ANY_PORT):
        raise InputError(f"cannot connect to {text!r}: it must name one host and one port")
    return address


def is_tcp(address: str) -> bool:
    return address.startswith("tcp://")


def split(address: str) -> tuple[str, str]:
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    return host, port


def join(host: str, port: str | int) -> str:
    return f"tcp://{host}:{port}"


def is_wildcard(address: str) -> bool:
    return is_tcp(address) and split(address)[0] in _WILDCARDS


def has_name(address: str) -> bool:
    """Whether the host must be looked up."""
    return is_tcp(address) and not re.fullmatch(r"\*|\[.*\]|\d+(\.\d+){3}", split(address)[0])


def numeric(address: str) -> str:
    """The address with its host resolved, since ZeroMQ binds no names. Raises OSError."""
    host, port = split(address)
    if not has_name(address):
        return address
    try:
        return join(socket.gethostbyname(host), port)
    except UnicodeError as error:
        raise OSError(str(error)) from None


def is_loopback(address: str) -> bool:
    """Whether only this machine can reach a numeric address."""
    try:
        return not is_tcp(address) or ipaddress.ip_address(split(address)[0].strip("[]")).is_loopback
    except ValueError:
        return False


def own_host(toward: str) -> str:
    """This machine's address on the route to another. No packet is sent. Raises OSError."""
    if not is_tcp(toward):
        return "127.0.0.1"
    host, port = split(numeric(toward))
    six = host.startswith("[")
    with socket.socket(socket.AF_INET6 if six else socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((host.strip("[]"), int(port)))
        own: str = probe.getsockname()[0]
    return f"[{own}]" if six else own
