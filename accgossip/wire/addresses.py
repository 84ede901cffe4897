"""Addresses: what users type, what can be bound, and what others can reach."""

import ipaddress
import re
import socket

from accgossip.errors import InputError

DEFAULT_PORT = 7700
ANY_PORT = "*"
ROUTE = "route://"
"""It begins the address of the way back along a connection that another process has made."""
_WILDCARDS = ("*", "0.0.0.0", "[::]")
_TCP = re.compile(r"(?:tcp://)?(?P<host>\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9._-]+|\*)(?::(?P<port>\d{1,5}|\*))?")
_NUMERIC_HOST = re.compile(r"\*|\[.*\]|\d+(\.\d+){3}")
_NO_TEXT = re.compile("[\0\ud800-\udfff]")
_ABSTRACT = re.compile("^@")


def parse(text: str, default_port: int | str | None = None) -> str:
    """An address in full. Port 0 or * asks for a free port, which only a listener can. Raises InputError.

    >>> parse("lab-3:7001"), parse("lab-3", 7700)
    ('tcp://lab-3:7001', 'tcp://lab-3:7700')
    """
    if isinstance(text, str) and text.startswith("ipc://") and len(text) > len("ipc://"):
        if _NO_TEXT.search(text):
            raise InputError(f"{text!r} is not an address: its path must be UTF-8 text")
        return text
    match = _TCP.fullmatch(text.strip()) if isinstance(text, str) else None
    port = str(match["port"] or default_port or "") if match else ""
    if not match or not port or (port != ANY_PORT and int(port) > 65535):
        raise InputError(f"{text!r} is not an address: write HOST:PORT, tcp://HOST:PORT or ipc://PATH")
    return join(match["host"], ANY_PORT if port == "0" else port)


def parse_peer(text: str, default_port: int | None = None) -> str:
    """An address to connect to, in full. Raises InputError unless it names one host and one port."""
    address = parse(text, default_port)
    if is_tcp(address) and (is_wildcard(address) or split(address)[1] == ANY_PORT):
        raise InputError(f"cannot connect to {text!r}: it must name one host and one port")
    return address


def is_tcp(address: str) -> bool:
    """Whether a full address is tcp://, and not ipc://."""
    return address.startswith("tcp://")


def split(address: str) -> tuple[str, str]:
    """The host and the port of a TCP address."""
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    return host, port


def join(host: str, port: str | int) -> str:
    """The TCP address of a host and a port."""
    return f"tcp://{host}:{port}"


def is_wildcard(address: str) -> bool:
    """Whether the host stands for every interface."""
    return is_tcp(address) and split(address)[0] in _WILDCARDS


def is_ipv6(address: str) -> bool:
    """Whether the host is a numeric IPv6 address."""
    return address.startswith("tcp://[")


def has_name(address: str) -> bool:
    """Whether the host must be looked up."""
    return is_tcp(address) and not _NUMERIC_HOST.fullmatch(split(address)[0])


def resolve(address: str) -> tuple[str, ...]:
    """One numeric address for each that the host has, the IPv4 ones first. Raises OSError."""
    host, port = split(address)
    if not has_name(address):
        return (address,)
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except UnicodeError as error:
        raise OSError(str(error)) from None
    hosts = [f"{place[0]}" for family, *_, place in found if family == socket.AF_INET]
    hosts += [f"[{place[0]}]" for family, *_, place in found if family == socket.AF_INET6]
    return tuple(join(each, port) for each in dict.fromkeys(hosts))


def numeric(address: str) -> str:
    """The address with its host resolved, since ZeroMQ binds no names. Raises OSError."""
    return resolve(address)[0]


def for_socket(address: str) -> tuple[socket.AddressFamily, tuple[str, int] | str]:
    """A numeric address as the `socket` module writes it, with its family. Raises OSError."""
    if not is_tcp(address):
        return socket.AF_UNIX, _ABSTRACT.sub("\0", address.removeprefix("ipc://"))
    host, port = split(address)
    if not host.startswith("["):
        return socket.AF_INET, (host, int(port))
    shortest = socket.inet_ntop(socket.AF_INET6, socket.inet_pton(socket.AF_INET6, host.strip("[]")))
    return socket.AF_INET6, (shortest, int(port))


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
    family, place = for_socket(numeric(toward))
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect(place)
        own: str = probe.getsockname()[0]
    return f"[{own}]" if family == socket.AF_INET6 else own


def seen_from(listening: str, other: str) -> str:
    """The address at which the process at `other` can reach a listener here. It may look up a name."""
    if not is_wildcard(listening):
        return listening
    try:
        host = own_host(other)
    except OSError:  # That host may not have started yet.
        host = socket.gethostname()
    return join(host, split(listening)[1])
