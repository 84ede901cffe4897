"""`GossipOptimizer` on a joined network, on the fake network. Each worker's loss is ½(w − its target)²."""

from concurrent.futures import Future

import numpy as np
import pytest

from tests.torch.conftest import torch as torch
from tests.torch.test_gradient_tracking import Worker

pytestmark = pytest.mark.torch

TARGETS = [float(k * k % 13) for k in range(12)]


@pytest.mark.parametrize("options", [{}, {"bits": 4, "every": 2, "overlap": True}], ids=str)
def test_the_optimum_follows_the_members(torch, joined, monkeypatch, options):
    nodes, workers = joined(failure_timeout=1.0), {}
    result = Future.result

    def wait(future, timeout=None):
        while not future.done():
            nodes.sleep(0.01)
        return result(future)

    monkeypatch.setattr(Future, "result", wait)

    def train_until(steps):
        def program(place, node):
            if place not in workers:
                node.wait_for(len(places))
                workers[place] = Worker(torch, node, TARGETS[place], "SGD", 0.2, **options)
            return workers[place].train(steps)

        places = list(nodes.running())
        optimum = np.mean([TARGETS[place] for place in places])
        assert nodes.run(program, places) == pytest.approx([optimum] * len(places), abs=0.02)

    for place in range(8):
        nodes.join(place, listens=place != 7)
    train_until(100)
    nodes.crash(0), nodes.crash(3)
    train_until(200)
    for place in (8, 9, 10):
        nodes.join(place, through=[1], listens=place != 10)
    train_until(320)

    def finish(place, node):
        workers[place].optimizer.finish()
        return workers[place].w[0].item()

    (final,) = set(nodes.run(finish, nodes.running()))
    assert final == pytest.approx(np.mean([TARGETS[place] for place in nodes.running()]), abs=0.02)
