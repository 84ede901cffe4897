"""`Node.from_env`, with real processes under each launcher's variables. torchrun itself is in tests/torch."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from accgossip import InputError, Node
from accgossip.node.network.environment.job import read_job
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
    from accgossip.node.network.environment import rendezvous

    monkeypatch.setattr(rendezvous, "_LONGEST_FOLDER", 1000)
    monkeypatch.setattr(rendezvous.tempfile, "tempdir", str(tmp_path))
    folder = tmp_path / f"accgossip-{os.getuid()}"
    folder.mkdir()
    folder.chmod(0o755)
    with pytest.raises(InputError, match="only you can enter"):
        rendezvous.private_folder()
