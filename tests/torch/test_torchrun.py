"""The examples, and a job of two agents, under the real torchrun."""

import json
import os
import socket
import subprocess
import sys

import pytest

from accgossip.wire.keys import write_key
from tests.processes import ROOT, finish

pytestmark = [pytest.mark.torch, pytest.mark.usefixtures("no_orphans")]

TORCHRUN = ["-m", "torch.distributed.run"]


def python(*arguments, **variables):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1", **variables}
    return subprocess.Popen([sys.executable, *map(str, arguments)], cwd=ROOT, env=environment, **pipes)


def lines_of(process):
    finished = finish(process, timeout=500)
    assert finished.returncode == 0, finished.stderr
    return [json.loads(line) for line in finished.stdout.splitlines()]


def test_workers_that_see_few_labels_learn_all():
    lines = lines_of(python(*TORCHRUN, "--standalone", "--nproc-per-node=4", "examples/train_digits.py"))
    assert max(len(line.get("labels", ())) for line in lines) <= 4
    final = [line["accuracy"] for line in lines if "finished" in line]
    assert final == [final[0]] * 4 and final[0] > 0.95


def test_two_agents_meet_in_the_store_of_torchrun(tmp_path):
    write_key(tmp_path / "key")
    (tmp_path / "worker.py").write_text(
        "import torch, accgossip\n"
        "with accgossip.Node.from_env() as node:\n"
        "    print(node.mix(torch.tensor(float(node.name))).item())\n"
    )
    with socket.create_server(("127.0.0.1", 0)) as free:
        flags = ["--nnodes=2", "--master-addr=127.0.0.1", f"--master-port={free.getsockname()[1]}"]
    variables = {"ACCGOSSIP_KEY": str(tmp_path / "key"), "HOME": str(tmp_path)}
    agents = [
        python(*TORCHRUN, *flags, f"--node-rank={k}", tmp_path / "worker.py", **variables) for k in "01"
    ]
    assert [lines_of(agent) for agent in agents] == [[0.5], [0.5]]
    assert not (tmp_path / ".cache" / "accgossip").exists()
