"""Where the workers of one job leave their addresses for each other."""

import atexit
import contextlib
import datetime
import os
import stat
import sys
import tempfile
from pathlib import Path
from typing import IO, Protocol

from accgossip.errors import InputError, NetworkError
from accgossip.node.network.environment.job import Job
from accgossip.wire.failure import DEFAULT_JOIN_TIMEOUT_S

_LONGEST_FOLDER = 50
"""The path of a socket must fit in about 100 bytes."""
_claims: dict[tuple[int, Path], IO[str]] = {}
"""By process id and path. They are open until the process ends, since closing a file releases its lock."""


def _claim(folder: Path, job: Job) -> Path:
    """Lock the file of this worker's rank. The system releases it when the process dies."""
    path = folder / f"{job.id}-{job.rank}.lock"
    if (os.getpid(), path) not in _claims:
        file = path.open("a+")
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                # Unlike flock's, this lock is not held on by a fork, such as a DataLoader's worker.
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            file.close()
            raise InputError(
                f"another process already has rank {job.rank} in this job: give each job its own"
                " MASTER_PORT, or its own name in ACCGOSSIP_JOB"
            ) from None
        _claims[os.getpid(), path] = file
    return path


def private_folder() -> Path:
    """The folder for the jobs on this host, which only this user can enter."""
    parent = tempfile.gettempdir()
    if sys.platform == "win32":  # There each user has a temporary folder of their own.
        return Path(parent, "accgossip")
    usable = parent.isprintable() and len(os.fsencode(parent)) <= _LONGEST_FOLDER
    folder = Path(parent if usable else "/tmp", f"accgossip-{os.getuid()}")
    folder.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise InputError(f"{folder} must be a folder that only you can enter: remove it, or set TMPDIR")
    return folder


class IpcAddresses:
    """For a job on one host: addresses that follow from the ranks, so that nobody has to wait."""

    def __init__(self, job: Job, number: int, folder: Path) -> None:
        self._job, self._number, self._folder = job, number, folder
        atexit.register(_remove, os.getpid(), self._path(job.rank), _claim(folder, job))

    def _path(self, rank: int) -> Path:
        return self._folder / f"{self._job.id}-{rank}-{self._number}"

    def of(self, rank: int) -> str:
        """The address of a rank, bound or not."""
        return f"ipc://{self._path(rank)}"

    def find(self, rank: int) -> str | None:
        """The address of a rank, once it has been bound."""
        return self.of(rank) if self._path(rank).exists() else None


def _remove(pid: int, *paths: Path) -> None:
    for path in paths if os.getpid() == pid else ():
        path.unlink(missing_ok=True)


class Directory(Protocol):
    """The TCP addresses of the workers' nodes of one number, by rank. `str` says where it is."""

    def publish(self, address: str) -> None:
        """Give this rank's address."""

    def find(self, rank: int) -> str | None:
        """The address that a rank gave last, which may be from an earlier start."""


class SharedFolder:
    """A file for each rank, in a folder that all hosts see."""

    def __init__(self, job: Job, number: int, folder: Path) -> None:
        self._job, self._number, self._folder = job, number, folder
        folder.mkdir(0o700, parents=True, exist_ok=True)
        _claim(folder, job)

    def _path(self, rank: int) -> Path:
        return self._folder / f"{self._job.id}-{rank}-{self._number}.address"

    def publish(self, address: str) -> None:
        if self.find(self._job.rank) != address:  # Windows cannot replace a file that a neighbour is reading.
            with tempfile.NamedTemporaryFile("w", dir=self._folder, delete=False) as file:
                file.write(address)
            os.replace(file.name, self._path(self._job.rank))

    def find(self, rank: int) -> str | None:
        with contextlib.suppress(FileNotFoundError):
            return self._path(rank).read_text(errors="replace")
        return None

    def __str__(self) -> str:
        return f"{self._folder}, which all hosts must share (ACCGOSSIP_RENDEZVOUS names another folder)"


class TorchStore:
    """The key-value store that torchrun serves for its workers."""

    def __init__(self, job: Job, number: int) -> None:
        # The keys cannot hold TORCHELASTIC_RESTART_COUNT, because each host counts only its own failures.
        self._rank, self._prefix = job.rank, f"accgossip/{job.id}/{number}"
        host, port = os.environ["MASTER_ADDR"], int(os.environ["MASTER_PORT"])
        self._where = f"torchrun's store at {host}:{port}"
        timeout = datetime.timedelta(seconds=DEFAULT_JOIN_TIMEOUT_S)
        try:
            self._store = sys.modules["torch.distributed"].TCPStore(host, port, timeout=timeout)
        except RuntimeError as error:
            raise NetworkError(f"cannot reach {self._where}: {error}") from None

    def publish(self, address: str) -> None:
        self._store.set(f"{self._prefix}/{self._rank}", address)

    def find(self, rank: int) -> str | None:
        key = f"{self._prefix}/{rank}"
        return self._store.get(key).decode(errors="replace") if self._store.check([key]) else None

    def __str__(self) -> str:
        return self._where


def open_directory(job: Job, number: int) -> Directory:
    """The folder in ACCGOSSIP_RENDEZVOUS, else torchrun's store, else a folder in the user's home."""
    if folder := os.environ.get("ACCGOSSIP_RENDEZVOUS"):
        return SharedFolder(job, number, Path(folder))
    if os.environ.get("TORCHELASTIC_USE_AGENT_STORE") == "True" and "torch.distributed" in sys.modules:
        return TorchStore(job, number)
    return SharedFolder(job, number, Path.home() / ".cache" / "accgossip" / "jobs")
