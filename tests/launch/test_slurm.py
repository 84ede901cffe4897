"""The Slurm script, with stand-ins for `srun` and `hostname` that keep it on loopback."""

import json
import os
import shlex
import subprocess

import pytest

from tests.processes import COMMAND, ROOT, finish

STAND_INS = {
    "accgossip": f'exec {shlex.join(COMMAND)} "$@"',
    "hostname": "echo localhost",
    # As under `sbatch --export=NONE`, tasks would lack the script's variables unless it asks for them.
    "srun": """case " $* " in *" --export=ALL "*) ;; *) exit 1;; esac
        while [ "$1" != sh ]; do shift; done; for _ in $(seq "$SLURM_NTASKS"); do "$@" & done; wait""",
}


@pytest.fixture
def submit(tmp_path, no_orphans):
    (tmp_path / "bin").mkdir()
    for name, line in STAND_INS.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / "bin" / name).chmod(0o755)

    def start(job, tasks, *arguments):
        variables = {"SLURM_JOB_ID": str(job), "SLURM_NTASKS": str(tasks), "PYTHONPATH": str(ROOT)}
        return subprocess.Popen(
            [ROOT / "examples" / "slurm.sh", *arguments],
            cwd=tmp_path,
            env={**os.environ, **variables, "PATH": f"{tmp_path}/bin:{os.environ['PATH']}"},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return start


def test_two_jobs_on_one_host_keep_apart_and_leave_no_key(submit, tmp_path):
    for job in (1, 2):
        (tmp_path / f"{job}.json").write_text(json.dumps({"0": 0, "1": 20 * job}))
    jobs = {job: submit(job, 2, "path:2", "--values", f"{job}.json") for job in (1, 2)}
    for job, process in jobs.items():
        done = finish(process, timeout=180)
        assert done.returncode == 0, done.stderr
        saved = (tmp_path / f"results-{job}" / "values.csv").read_text().splitlines()[1:]
        assert [float(row.split(",")[-1]) for row in saved] == pytest.approx([10 * job] * 2)
    assert not list(tmp_path.glob(".accgossip-*"))


@pytest.mark.parametrize(
    ("arguments", "code", "reason"),
    [
        (["path:2", "--join-timeout=5"], 3, "gave up after 5 s of waiting for 2 of 2 agents"),
        (["absent.csv"], 2, "absent.csv: cannot be read"),
    ],
)
def test_a_job_with_no_result_fails(submit, arguments, code, reason):
    done = finish(submit(1, 0, *arguments), timeout=180)
    assert done.returncode == code
    assert reason in done.stderr, done.stderr
