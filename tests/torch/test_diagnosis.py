"""Warnings about scripts that would train wrongly in silence."""

import multiprocessing
import os
import socket
import warnings

import pytest

from accgossip import GossipWarning, Node
from tests.torch.test_optimizer import backward, wrap

pytestmark = pytest.mark.torch


def under_ddp(torch, rank, folder, told):
    os.environ["GLOO_SOCKET_IFNAME"] = socket.if_indextoname(1)  # Loopback.
    torch.distributed.init_process_group("gloo", f"file://{folder}/store", world_size=2, rank=rank)
    for ours_is_wrapped in (False, True):
        with Node("alone", "127.0.0.1:0", {}) as node, warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            model, other = torch.nn.Linear(2, 1), torch.nn.Linear(2, 1)
            optimizer = wrap(torch.optim.SGD(model.parameters(), lr=0.1), node)
            wrapped = torch.nn.parallel.DistributedDataParallel(model if ours_is_wrapped else other)
            for _ in range(3):
                backward(wrapped, optimizer, torch.randn(2, 2))
                optimizer.step()
        if rank == 0:
            told.put([str(each.message) for each in seen if each.category is GossipWarning])
    torch.distributed.barrier()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_ddp_that_is_added_afterwards_is_reported_once(torch, tmp_path):
    import torch._dynamo  # Once, before the fork.

    context = multiprocessing.get_context("fork")
    told = context.Queue()
    workers = [context.Process(target=under_ddp, args=(torch, k, tmp_path, told)) for k in range(2)]
    for each in workers:
        each.start()
    try:
        assert told.get(timeout=120) == []
        [text] = told.get(timeout=120)
        assert "DistributedDataParallel" in text and "devices=1" in text
    finally:
        for each in workers:
            each.kill()
            each.join()


@pytest.mark.parametrize("options", [{}, {"bits": 4, "overlap": True}], ids=str)
@pytest.mark.parametrize(("same", "count"), [(True, 3), (False, 0)])
def test_workers_with_the_same_batches_are_told_once(torch, ring, same, count, options):
    def program(k, node):
        model, random = torch.nn.Linear(2, 1), torch.Generator().manual_seed(0 if same else k)
        optimizer = wrap(torch.optim.SGD(model.parameters(), lr=0.1), node, **options)
        for _ in range(10):
            backward(model, optimizer, torch.randn(4, 2, generator=random))
            optimizer.step()

    with warnings.catch_warnings(record=True, action="always") as seen:
        assert ring(3).run(program) == [None] * 3
    assert sum("its own share of the data" in str(each.message) for each in seen) == count
