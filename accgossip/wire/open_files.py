"""The limit on open files. ZeroMQ aborts the process if an ipc listener runs into it."""

import contextlib
import math
import sys

from accgossip.errors import InputError

_FILES_PER_NEIGHBOR = 10  # Two connections each way, and the mailboxes of two sockets and their monitors.
_FILES_BESIDES = 32
_WANTED = 1 << 20, 10240  # macOS refuses the first, even where its hard limit is infinite.


def raise_file_limit() -> float:
    """Raise this process's soft limit as far as it may go, and return it."""
    if sys.platform == "win32":
        return math.inf
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in _WANTED:
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        if 0 <= soft < allowed:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
                soft = allowed
    return math.inf if soft == resource.RLIM_INFINITY else soft


def make_room(neighbors: int) -> None:
    """Raise the limit for a node. Raises InputError if it still cannot connect to that many."""
    needed, allowed = _FILES_PER_NEIGHBOR * neighbors + _FILES_BESIDES, raise_file_limit()
    if needed > allowed:
        raise InputError(
            f"a node with {neighbors:,} neighbours needs about {needed:,} open files, and its process"
            f" may have {allowed:,}: raise that limit (ulimit -Hn)"
        )
