"""Where the workers of one job leave their addresses for each other."""

import atexit
import contextlib
import datetime
import fcntl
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
_claims: dict[Path, IO[str]] = {}
"""Open until the process ends, since closing a file releases its lock."""


def _claim(path: Path, job: Job, wait: bool = False) -> None:
    """Lock the file of this worker's rank. The system releases it when the process dies."""
    if path not in _claims:
        file = path.open("a+")
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except (BlockingIOError, PermissionError):
            file.close()
            raise InputError(
                f"another process already has rank {job.rank} in this job: give each job its own"
                " MASTER_PORT, or its own name in ACCGOSSIP_JOB"
            ) from None
        _claims[path] = file


def local_addresses(job: Job, ranks: list[int]) -> list[str]:
    """For a job on one host: sockets named after the job, in a folder that only this user can enter."""
    parent = tempfile.gettempdir()
    folder = Path(
        parent if len(os.fsencode(parent)) <= _LONGEST_FOLDER else "/tmp", f"accgossip-{os.getuid()}"
    )
    folder.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise InputError(f"{folder} must be a folder that only you can enter: remove it, or set TMPDIR")
    own = folder / f"{job.id}-{job.rank}"
    _claim(own.with_suffix(".lock"), job)
    atexit.register(_remove, os.getpid(), own, own.with_suffix(".lock"))
    return [f"ipc://{folder / f'{job.id}-{rank}'}" for rank in ranks]


def _remove(pid: int, *paths: Path) -> None:
    for path in paths if os.getpid() == pid else ():
        path.unlink(missing_ok=True)


class Directory(Protocol):
    """The addresses of a job on several hosts, by rank."""

    def earlier(self) -> str | None:
        """The address that this rank last had."""

    def publish(self, address: str) -> None:
        """Give this rank's address."""

    def find(self, rank: int, running: bool) -> str | None:
        """Another rank's address. With `running`, one that an earlier job may have left does not count."""

    def __str__(self) -> str:
        """Where this is, for messages."""


class SharedFolder:
    """A file for each rank, in a folder that all hosts see. A running worker holds a lock on its file."""

    def __init__(self, job: Job, folder: Path) -> None:
        self._job, self._folder = job, folder
        folder.mkdir(0o700, parents=True, exist_ok=True)
        _claim(self._path(job.rank, "lock"), job)

    def _path(self, rank: int, kind: str) -> Path:
        return self._folder / f"{self._job.id}-{rank}.{kind}"

    def earlier(self) -> str | None:
        return self.find(self._job.rank, running=False)

    def publish(self, address: str) -> None:
        with tempfile.NamedTemporaryFile("w", dir=self._folder, delete=False) as file:
            file.write(address)
        os.replace(file.name, self._path(self._job.rank, "address"))
        # This waits out a neighbour that is testing the lock at this moment.
        _claim(self._path(self._job.rank, "published"), self._job, wait=True)

    def find(self, rank: int, running: bool) -> str | None:
        with contextlib.suppress(FileNotFoundError):
            if not running or _is_locked(self._path(rank, "published")):
                return self._path(rank, "address").read_text(errors="replace")
        return None

    def __str__(self) -> str:
        return f"{self._folder}, which all hosts must share (ACCGOSSIP_RENDEZVOUS names another folder)"


def _is_locked(path: Path) -> bool:
    with path.open() as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            return True
    return False


class TorchStore:
    """The key-value store that torchrun serves for its workers."""

    def __init__(self, job: Job) -> None:
        self._rank, self._prefix = job.rank, f"accgossip/{os.environ.get('TORCHELASTIC_RESTART_COUNT')}"
        host, port = os.environ["MASTER_ADDR"], int(os.environ["MASTER_PORT"])
        self._where = f"torchrun's store at {host}:{port}"
        timeout = datetime.timedelta(seconds=DEFAULT_JOIN_TIMEOUT_S)
        try:
            self._store = sys.modules["torch.distributed"].TCPStore(host, port, timeout=timeout)
        except RuntimeError as error:
            raise NetworkError(f"cannot reach {self._where}: {error}") from None

    def earlier(self) -> str | None:
        return self.find(self._rank, running=False)

    def publish(self, address: str) -> None:
        self._store.set(f"{self._prefix}/{self._rank}", address)

    def find(self, rank: int, running: bool) -> str | None:
        key = f"{self._prefix}/{rank}"
        return self._store.get(key).decode(errors="replace") if self._store.check([key]) else None

    def __str__(self) -> str:
        return self._where


def open_directory(job: Job) -> Directory:
    """The folder in ACCGOSSIP_RENDEZVOUS, else torchrun's store, else a folder in the user's home."""
    if folder := os.environ.get("ACCGOSSIP_RENDEZVOUS"):
        return SharedFolder(job, Path(folder))
    if os.environ.get("TORCHELASTIC_USE_AGENT_STORE") == "True" and "torch.distributed" in sys.modules:
        return TorchStore(job)
    return SharedFolder(job, Path.home() / ".cache" / "accgossip" / "jobs")
