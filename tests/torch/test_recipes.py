"""The recipes for Lightning and Accelerate, with the real packages under the real torchrun."""

import json
import re

import pytest

from tests.processes import finish
from tests.torch.test_torchrun import TORCHRUN, python

pytestmark = [pytest.mark.torch, pytest.mark.usefixtures("no_orphans")]


@pytest.mark.parametrize("framework", ["lightning", "accelerate"])
def test_workers_share_the_data_and_end_with_the_model_of_the_checkpoint(torch, tmp_path, framework):
    script, path = f"examples/train_{framework}.py", tmp_path / "saved"
    finished = finish(python(*TORCHRUN, "--standalone", "--nproc-per-node=2", script, path), timeout=300)
    assert finished.returncode == 0, finished.stderr
    assert "GossipWarning" not in finished.stderr
    first, second = re.findall(r"saw (\d+) rows; weights (.*)", finished.stdout)
    assert first == second and first[0] == "128"
    weights, saved = json.loads(first[1]), torch.load(path)
    assert weights == pytest.approx([1] * 4, abs=0.02)
    assert next(iter(saved.get("state_dict", saved).values())).tolist() == [weights]
    assert list(tmp_path.iterdir()) == [path]
