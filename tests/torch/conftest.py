"""These tests import torch inside their bodies, so that collecting them needs none and costs nothing."""

from concurrent.futures import Future

import networkx as nx
import pytest

from tests.node.jobs import Job


@pytest.fixture
def torch():
    import torch

    torch.set_num_threads(1)
    return torch


@pytest.fixture
def ring(torch, monkeypatch):
    """Makes a ring of nodes on the fake network, whose clock also moves while a worker waits for a future."""
    jobs, result = [], Future.result

    def make(size, **options):
        jobs.append(Job(nx.cycle_graph(size), **options))
        return jobs[-1]

    def wait(future, timeout=None):
        while timeout != 0 and not future.done():
            jobs[-1].sleep(0.01)
        return result(future, timeout)

    monkeypatch.setattr(Future, "result", wait)
    yield make
    for job in jobs:
        job.stop()
