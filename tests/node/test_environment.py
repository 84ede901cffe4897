"""`Node.from_env`, with real processes under each launcher's variables. torchrun itself is in tests/torch."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile

import pytest

from accgossip import InputError, Node
from accgossip.node.network.bound import Emulation
from accgossip.node.network.environment import rendezvous
from accgossip.node.network.environment.job import (
    SPAWN_VARIABLE,
    NodeDefaults,
    Spawned,
    read_job,
    spawned_path,
)
from accgossip.wire.keys import write_key
from tests.processes import ROOT, finish, result_of

pytestmark = pytest.mark.usefixtures("no_orphans")

WORKER = """
import sys, accgossip
with accgossip.Node.from_env("path") as node:
    sys.stdout.write(f"[{node.name}, {node.mix(float(sys.argv[1]) + int(node.name))}]\\n")
"""
TORCHRUN = {"RANK": "0", "WORLD_SIZE": "2", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": "1"}
SRUN = {
    "SLURM_PROCID": "0",
    "SLURM_NTASKS": "2",
    "SLURM_JOB_ID": "7",
    "SLURM_STEP_ID": "0",
    "SLURM_NNODES": "1",
}


@pytest.fixture(autouse=True)
def clean_environment(monkeypatch, tmp_path):
    for name in list(os.environ):
        if name.startswith(("RANK", "MASTER_", "OMPI_", "PMI", "SLURM_", "ACCGOSSIP_")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("TORCHELASTIC_RUN_ID", str(tmp_path))


def worker(variables, offset=0, script=WORKER, launcher=()):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [*launcher, sys.executable, "-c", script, str(offset)]
    return subprocess.Popen(command, env=os.environ | variables, cwd=ROOT, text=True, **pipes)


def test_jobs_on_one_host_neither_collide_nor_cross():
    srun = SRUN | {"SLURM_JOB_ID": str(os.getpid())}
    jobs = [(TORCHRUN, "RANK"), (TORCHRUN | {"MASTER_PORT": "2"}, "RANK"), (srun, "SLURM_PROCID")]
    workers = [worker(job | {rank: r}, 10 * k) for k, (job, rank) in enumerate(jobs) for r in "01"]
    expected = [[r, 10 * k + 0.5] for k in range(3) for r in range(2)]
    assert [result_of(finish(each)) for each in workers] == expected


def test_a_rank_that_is_taken_is_refused(monkeypatch):
    holding = "import accgossip; node = accgossip.Node.from_env(); print(flush=True); input()"
    with worker(TORCHRUN, script=holding) as first:
        first.stdout.readline()
        for name, value in TORCHRUN.items():
            monkeypatch.setenv(name, value)
        with pytest.raises(InputError, match="already has rank 0"):
            Node.from_env()
        first.communicate("\n", timeout=60)


@pytest.mark.skipif(not shutil.which("mpirun"), reason="mpirun is not installed")
def test_mpirun():
    allowed = [
        "OMPI_ALLOW_RUN_AS_ROOT",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM",
        "OMPI_MCA_rmaps_base_oversubscribe",
    ]
    finished = finish(worker(dict.fromkeys(allowed, "1"), launcher=["mpirun", "-n", "2"]))
    assert sorted(map(json.loads, finished.stdout.splitlines())) == [[0, 0.5], [1, 0.5]], finished.stderr


def test_several_hosts_meet_in_a_folder_and_ignore_what_an_earlier_job_left(tmp_path):
    write_key(tmp_path / "key")
    job = SRUN | {"SLURM_NNODES": "2", "ACCGOSSIP_KEY": str(tmp_path / "key")}
    job["ACCGOSSIP_RENDEZVOUS"] = str(tmp_path)
    for hosts in (("127.0.0.2", "127.0.0.3"), ("127.0.0.4", "127.0.0.5")):
        workers = [worker(job | {"SLURM_PROCID": str(k), "ACCGOSSIP_HOST": hosts[k]}) for k in range(2)]
        assert [result_of(finish(each)) for each in workers] == [[0, 0.5], [1, 0.5]]


@pytest.mark.parametrize(
    ("variables", "topology", "words"),
    [
        ({}, "cycle", "torchrun, mpirun or srun"),
        (TORCHRUN | {"RANK": "-1"}, "cycle", "RANK must be a whole number"),
        (TORCHRUN | {"RANK": "2"}, "cycle", "less than WORLD_SIZE"),
        (TORCHRUN, "cycle:3", "3 nodes, but the job has 2"),
        (TORCHRUN | {"WORLD_SIZE": "6"}, "hypercube", "4 nodes, but the job has 6"),
        (TORCHRUN | {"LOCAL_WORLD_SIZE": "1"}, "grid", "needs a cluster key"),
        (SRUN | {"SLURM_NNODES": "2"}, "cycle", "needs a cluster key"),
        ({"PMI_RANK": "0", "PMI_SIZE": "2", "MPI_LOCALNRANKS": "1"}, "cycle", "set ACCGOSSIP_JOB"),
    ],
)
def test_bad_environments(monkeypatch, variables, topology, words):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=words):
        Node.from_env(topology)


def test_the_innermost_launcher_counts():
    assert read_job(SRUN | TORCHRUN | {"RANK": "5", "WORLD_SIZE": "8"})[1:3] == (5, 8)


def test_a_folder_that_others_can_enter_is_refused(monkeypatch, tmp_path):
    monkeypatch.setattr(rendezvous, "_LONGEST_FOLDER", 1000)
    monkeypatch.setattr(rendezvous.tempfile, "tempdir", str(tmp_path))
    folder = tmp_path / f"accgossip-{os.getuid()}"
    folder.mkdir()
    folder.chmod(0o755)
    with pytest.raises(InputError, match="only you can enter"):
        rendezvous.private_folder()


TWO_NODES = """
import sys, accgossip
first, second = accgossip.Node.from_env("path"), accgossip.Node.from_env("path")
means = [first.mix(float(first.name)), second.mix(10.0 * int(first.name))]
first.close()
print([*means, accgossip.Node.from_env("path").average(float(second.name) + 2)])
"""
# Only the node's own modules are told that this is Windows.
AS_ON_WINDOWS = """
import fcntl, os, subprocess, sys, types
from accgossip.node.network.environment import rendezvous, worker
rendezvous.sys = worker.sys = types.SimpleNamespace(platform="win32")
def locking(file, mode, length, lock=fcntl.lockf): lock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
sys.modules.update(fcntl=None, msvcrt=types.SimpleNamespace(LK_NBLCK=2, locking=locking))
del os.getuid
"""


@pytest.mark.parametrize("prelude", ["", AS_ON_WINDOWS], ids=["ipc", "no ipc and no fcntl"])
def test_each_open_node_of_a_process_is_in_a_network_of_its_own(prelude, tmp_path):
    job = TORCHRUN | ({"TMPDIR": str(tmp_path)} if prelude else {})
    workers = [worker(job | {"RANK": rank}, script=prelude + TWO_NODES) for rank in "01"]
    assert [result_of(finish(each)) for each in workers] == [pytest.approx([0.5, 5.0, 2.5])] * 2
    assert bool(list(tmp_path.glob("accgossip/*.address"))) == bool(prelude)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows a process's ancestors")
def test_a_launcher_with_no_job_id_is_found_above_wrapper_scripts():
    once = ["sh", "-c", '"$@"; exit $?', "sh"]
    hydra = {"PMI_SIZE": "2", "MPI_LOCALNRANKS": "2"}
    workers = [worker(hydra | {"PMI_RANK": str(k)}, launcher=once * (k + 1)) for k in range(2)]
    assert [result_of(finish(each)) for each in workers] == [[0, 0.5], [1, 0.5]]


def test_a_node_that_is_refused_frees_its_address(monkeypatch):
    for name, value in (TORCHRUN | {"WORLD_SIZE": "1"}).items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match="on_failure"):
        Node.from_env(on_failure="retry")
    folder = rendezvous.private_folder()
    with Node.from_env():
        assert [path.name[-2:] for path in folder.glob(f"{read_job(os.environ).id}-0-*")] == ["-0"]


def test_a_subclass_makes_its_own_kind_and_is_given_a_plain_address(monkeypatch):
    class Own(Node):
        def __init__(self, name, listen, neighbors, **options):
            self.path = listen.removeprefix("ipc://")
            super().__init__(name, listen, neighbors, **options)

    for name, value in (TORCHRUN | {"WORLD_SIZE": "1"}).items():
        monkeypatch.setenv(name, value)
    with Own.from_env() as node:
        assert type(node) is Own
        assert os.path.exists(node.path)
        assert node.average(2.0) == 2.0


def spawned(folder, rank, **changes):
    """One of the two workers a and b."""
    own, other = ("a", "b") if rank == 0 else ("b", "a")
    fields = {"ipc": True, "emulation": Emulation(), "defaults": NodeDefaults("abort", 10.0)} | changes
    Spawned(node=own, rank=rank, size=2, neighbors={other: 1 - rank}, folder=str(folder), **fields).write()
    return str(spawned_path(str(folder), rank))


@pytest.mark.parametrize("ipc", [True, False])
def test_a_spawned_neighbour_that_never_binds_is_left_out_if_there_is_a_limit(monkeypatch, ipc):
    with tempfile.TemporaryDirectory() as folder:  # pytest's own is too long for the path of a socket.
        spawned(folder, 1)
        monkeypatch.setenv(SPAWN_VARIABLE, spawned(folder, 0, ipc=ipc, binding_s=0.05))
        with Node.from_env() as node:
            assert node.wait_for(1, timeout=5) == ("a",)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"emulation": "slow"}, r"Expected `array`, got `str` - at `\$.emulation`"),
        ({"defaults": {"on_failure": "abort"}}, "missing required field `failure_timeout`"),
        ({"defaults": {"colour": "red"}}, "unknown field `colour`"),
    ],
)
def test_a_spawned_file_that_is_wrong_is_refused_with_the_field(tmp_path, changes, words):
    with pytest.raises(InputError, match=f"{SPAWN_VARIABLE} names no worker.*{words}"):
        read_job({SPAWN_VARIABLE: spawned(tmp_path, 0, **changes)})


RESTARTED = """
import os, pathlib, sys, time, torch.distributed, accgossip
failed = pathlib.Path(sys.argv[1])
again = failed.exists()
with accgossip.Node.from_env() as node:
    mean = node.average(float(node.name), timeout=120)
    if not again and sys.argv[2] == "1":
        failed.touch()
        os._exit(1)
    time.sleep(0 if again else 1000)
print(round(mean, 6))
"""


@pytest.mark.torch
def test_workers_on_two_hosts_meet_again_after_torchrun_restarts_them(tmp_path):
    write_key(tmp_path / "key")
    with socket.create_server(("127.0.0.1", 0)) as free:
        flags = f"--rdzv-backend=c10d --rdzv-id=job --rdzv-endpoint=127.0.0.1:{free.getsockname()[1]}"
    flags += " --nnodes=2 --max-restarts=1 --local-addr=127.0.0.1"
    (tmp_path / "worker.py").write_text(RESTARTED)
    agents = [
        subprocess.Popen(
            [
                *(
                    sys.executable,
                    "-m",
                    "torch.distributed.run",
                    *flags.split(),
                    f"--rdzv-conf=is_host={1 - k}",
                ),
                *(tmp_path / "worker.py", tmp_path / "failed", str(k)),
            ],
            env=os.environ | {"ACCGOSSIP_KEY": str(tmp_path / "key"), "PYTHONPATH": str(ROOT)},
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        for k in range(2)
    ]
    try:
        assert [agent.communicate(timeout=280)[0] for agent in agents] == [b"0.5\n"] * 2
    finally:
        for agent in agents:
            agent.terminate()
