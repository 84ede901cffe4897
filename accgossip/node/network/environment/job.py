"""A worker's rank and job, from the variables of `spawn`, torchrun, mpirun or srun."""

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import msgspec

from accgossip.errors import InputError
from accgossip.node.network.bound import Emulation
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
        rank="RANK",
        sizes=("WORLD_SIZE",),
        local_size="LOCAL_WORLD_SIZE",
        ids=("MASTER_ADDR", "MASTER_PORT", "TORCHELASTIC_RUN_ID"),
    ),
    _Launcher(
        rank="OMPI_COMM_WORLD_RANK",
        sizes=("OMPI_COMM_WORLD_SIZE",),
        local_size="OMPI_COMM_WORLD_LOCAL_SIZE",
        ids=("PMIX_NAMESPACE", "OMPI_MCA_ess_base_jobid", "OMPI_MCA_orte_hnp_uri"),
    ),
    _Launcher(
        rank="PMI_RANK", sizes=("PMI_SIZE",), local_size="MPI_LOCALNRANKS", ids=("PMI_JOBID", "PMI_KVSNAME")
    ),
    _Launcher(
        rank="SLURM_PROCID",
        sizes=("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS"),
        local_size="",
        ids=("SLURM_JOB_ID", "SLURM_STEP_ID"),
    ),
)
"""Innermost first: srun may start torchrun or mpirun, and its variables then stay set."""
_HOST_COUNTS = ("SLURM_STEP_NUM_NODES", "SLURM_NNODES", "SLURM_JOB_NUM_NODES")


class NodeDefaults(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Keyword arguments of `Node`, for a worker that does not pass its own."""

    on_failure: str
    failure_timeout: float


class Spawned(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """What `spawn` tells one of its workers, in a file that exists for as long as that worker does.

    The standard library writes and parses the JSON, since msgspec's has no infinity for an unlimited link.
    """

    node: str
    rank: int
    size: int
    neighbors: dict[str, int]
    """The rank of each neighbour, by its name."""
    folder: str
    ipc: bool
    emulation: Emulation
    defaults: NodeDefaults
    binding_s: float | None = None
    """A neighbour that has ended, or has not bound after this long, is left out. None leaves none out."""

    def write(self) -> None:
        fields = msgspec.to_builtins(self, enc_hook=str)  # msgspec refuses NumPy's subclass of str.
        spawned_path(self.folder, self.rank).write_text(json.dumps(fields))


def spawned_path(folder: str, rank: int) -> Path:
    """Where the `Spawned` of a rank is."""
    return Path(folder, f"{rank}.json")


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
            spawned = msgspec.convert(json.loads(Path(path).read_bytes()), Spawned)
        except (OSError, ValueError, msgspec.ValidationError) as error:
            raise InputError(f"{SPAWN_VARIABLE} names no worker of a running spawn: {error}") from None
        return Job(id="node", rank=spawned.rank, size=spawned.size, one_host=True, spawned=spawned)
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
    digest = hashlib.blake2b(repr((ids, size)).encode(), digest_size=8).hexdigest()
    return Job(id=digest, rank=rank, size=size, one_host=one_host)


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
