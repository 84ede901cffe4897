"""A worker's rank and job, from the variables of `spawn`, torchrun, mpirun or srun."""

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from accgossip.errors import InputError
from accgossip.wire import addresses

SPAWN_VARIABLE = "ACCGOSSIP_SPAWN"
"""The path of a JSON file with the fields of `Spawned`."""


class _Launcher(NamedTuple):
    rank: str
    sizes: tuple[str, ...]
    local_size: str
    ids: tuple[str, ...]
    """Together they tell one job from another."""


_LAUNCHERS = (
    _Launcher(
        "RANK", ("WORLD_SIZE",), "LOCAL_WORLD_SIZE", ("MASTER_ADDR", "MASTER_PORT", "TORCHELASTIC_RUN_ID")
    ),
    _Launcher(
        "OMPI_COMM_WORLD_RANK",
        ("OMPI_COMM_WORLD_SIZE",),
        "OMPI_COMM_WORLD_LOCAL_SIZE",
        ("PMIX_NAMESPACE", "OMPI_MCA_ess_base_jobid", "OMPI_MCA_orte_hnp_uri"),
    ),
    _Launcher("PMI_RANK", ("PMI_SIZE",), "MPI_LOCALNRANKS", ("PMI_JOBID", "PMI_KVSNAME")),
    _Launcher(
        "SLURM_PROCID", ("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS"), "", ("SLURM_JOB_ID", "SLURM_STEP_ID")
    ),
)
"""Innermost first: srun may start torchrun or mpirun, and its variables then stay set."""
_HOST_COUNTS = ("SLURM_STEP_NUM_NODES", "SLURM_NNODES", "SLURM_JOB_NUM_NODES")


class Spawned(NamedTuple):
    """What `spawn` tells one of its workers."""

    node: str
    rank: int
    size: int
    neighbors: dict[str, int]
    """The rank of each neighbour, by its name."""
    folder: str
    ipc: bool
    emulation: list[Any]
    """The fields of an `Emulation`."""
    defaults: dict[str, Any]
    """Keyword arguments of `Node`."""


class Job(NamedTuple):
    """`id` is the same for all workers of one job, and safe in a file name."""

    id: str
    rank: int
    size: int
    one_host: bool
    spawned: Spawned | None = None


def read_job(environment: Mapping[str, str]) -> Job:
    """Raises InputError, naming the variable, if there is no job or it cannot be told from others."""
    if path := environment.get(SPAWN_VARIABLE):
        try:
            spawned = Spawned(**json.loads(Path(path).read_bytes()))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"{SPAWN_VARIABLE} names no worker of a running spawn: {error}") from None
        return Job("node", spawned.rank, spawned.size, True, spawned)
    for launcher in _LAUNCHERS:
        sizes = [name for name in launcher.sizes if name in environment]
        if launcher.rank in environment and sizes:
            break
    else:
        pairs = ", ".join(f"{each.rank} with {each.sizes[-1]}" for each in _LAUNCHERS)
        raise InputError(
            f"start this program with `accgossip spawn`, torchrun, mpirun or srun: none is set of {pairs}"
        )
    rank, size = _count(environment, launcher.rank), _count(environment, sizes[0])
    if rank >= size:
        raise InputError(f"{launcher.rank} is {rank}, but must be less than {sizes[0]}, which is {size}")
    one_host = size == 1 or _on_one_host(environment, launcher, size)
    ids = [environment.get(name) for name in launcher.ids]
    if named := environment.get("ACCGOSSIP_JOB"):
        ids = [named]
    elif not any(ids):
        if not one_host:
            raise InputError(
                "the launcher gives this job no id: set ACCGOSSIP_JOB to one name on all workers"
            )
        ids = [str(_launcher_pid(f"{launcher.rank}=", f"{sizes[0]}={environment[sizes[0]]}\0"))]
    return Job(hashlib.blake2b(repr((ids, size)).encode(), digest_size=8).hexdigest(), rank, size, one_host)


def _launcher_pid(*entries: str) -> int:
    """The nearest ancestor that was started without one of these entries in its environment.

    Those below it are wrappers of this one worker, such as a shell script. Only Linux shows them.
    """
    pid = os.getppid()
    with contextlib.suppress(OSError):
        while all(
            f"\0{entry}".encode() in b"\0" + Path(f"/proc/{pid}/environ").read_bytes() for entry in entries
        ):
            pid = int(re.findall(rb"\nPPid:\s*(\d+)", Path(f"/proc/{pid}/status").read_bytes())[0])
    return pid


def _count(environment: Mapping[str, str], name: str) -> int:
    text = environment[name].strip()
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise InputError(f"{name} must be a whole number, not {environment[name]!r}")
    return int(text)


def _on_one_host(environment: Mapping[str, str], launcher: _Launcher, size: int) -> bool:
    if launcher.local_size in environment:
        return _count(environment, launcher.local_size) == size
    for name in _HOST_COUNTS:
        if name in environment:
            return _count(environment, name) == 1
    return is_local(environment.get("MASTER_ADDR", "localhost"))


def is_local(host: str) -> bool:
    """Whether `host` means this machine on every machine. A name that only resolves to loopback does not."""
    return host == "localhost" or addresses.is_loopback(addresses.join(host, 0))
