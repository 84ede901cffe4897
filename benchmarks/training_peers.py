"""Each way to train together, as a function that returns the model to call and the optimizer to step."""

import datetime
import os
import signal
from typing import Any, NamedTuple

import networkx as nx
import torch
import torch.distributed as distributed
from torch.distributed.algorithms.ddp_comm_hooks import default_hooks, powerSGD_hook

from accgossip import Node
from accgossip.torch import GossipOptimizer
from benchmarks.namespaces import INTERFACE, SWITCH_ADDRESS

FAILURE_TIMEOUT_S = 1.0
"""For both methods that go on without a dead worker."""
_PATIENCE = datetime.timedelta(seconds=60)
_STALL = datetime.timedelta(seconds=3)
"""After this, DiLoCo gives up an all-reduce. One takes 0.7 s."""
_PORT, _LIGHTHOUSE_PORT = 7000, 7001
_kept: list[Any] = []
"""Servers that must live as long as the process."""


class Place(NamedTuple):
    rank: int
    addresses: list[str]
    folder: str


def gossip(place: Place, model: Any, optimizer: Any, cube: bool = False, **options: Any) -> tuple[Any, Any]:
    """On a ring, or with `cube` on a hypercube."""
    size = len(place.addresses)
    graph = nx.hypercube_graph(size.bit_length() - 1) if cube else nx.cycle_graph(size)
    where = [f"{address}:{_PORT}" for address in place.addresses]
    neighbors = {str(k): where[k] for k in nx.convert_node_labels_to_integers(graph)[place.rank]}
    failures = {"on_failure": "continue", "failure_timeout": FAILURE_TIMEOUT_S}
    node = Node(str(place.rank), where[place.rank], neighbors, insecure=True, **failures)
    return model, GossipOptimizer(optimizer, node, model, **options)


def ddp(place: Place, model: Any, optimizer: Any) -> tuple[Any, Any]:
    """With one bucket. With two, the PowerSGD hook can hang on gloo."""
    os.environ["GLOO_SOCKET_IFNAME"] = INTERFACE
    store = f"file://{place.folder}/store"
    distributed.init_process_group("gloo", store, _PATIENCE, len(place.addresses), place.rank)
    return torch.nn.parallel.DistributedDataParallel(model, bucket_cap_mb=25), optimizer


def ddp_fp16(place: Place, model: Any, optimizer: Any) -> tuple[Any, Any]:
    wrapped, _ = ddp(place, model, optimizer)
    wrapped.register_comm_hook(None, default_hooks.fp16_compress_hook)
    return wrapped, optimizer


def ddp_power_sgd(place: Place, model: Any, optimizer: Any, rank: int, feedback: bool) -> tuple[Any, Any]:
    """For error `feedback` and a warm start, torch needs two steps without compression."""
    wrapped, _ = ddp(place, model, optimizer)
    state = powerSGD_hook.PowerSGDState(
        None, rank, 2 * feedback, use_error_feedback=feedback, warm_start=feedback
    )
    wrapped.register_comm_hook(state, powerSGD_hook.powerSGD_hook)
    return wrapped, optimizer


def diloco(
    place: Place, model: Any, optimizer: Any, every: int, outer_rate: float, outer_momentum: float
) -> tuple[Any, Any]:
    """torchft's, with each worker as a replica group. Its quantization needs a GPU."""
    from torchft import Manager, ProcessGroupGloo
    from torchft.local_sgd import DiLoCo

    os.environ["GLOO_SOCKET_IFNAME"] = INTERFACE
    address = place.addresses[place.rank]
    _kept.append(distributed.TCPStore(address, _PORT, is_master=True, wait_for_workers=False))
    manager = Manager(
        ProcessGroupGloo(_STALL),
        model.load_state_dict,
        model.state_dict,
        min_replica_size=len(place.addresses) - 1,
        use_async_quorum=False,
        timeout=_STALL,
        rank=0,
        world_size=1,
        store_addr=address,
        store_port=_PORT,
        lighthouse_addr=f"http://{SWITCH_ADDRESS}:{_LIGHTHOUSE_PORT}",
        replica_id=f"worker{place.rank}",
        hostname=address,
        init_sync=False,
    )
    outer = torch.optim.SGD(model.parameters(), outer_rate, outer_momentum, nesterov=outer_momentum > 0)
    _kept.append(DiLoCo(manager, [model], optimizer, outer, every, pin_memory=False).__enter__())
    return model, optimizer


def serve_lighthouse(workers: int) -> None:
    """DiLoCo's coordinator, which runs on the switch until it is killed."""
    from torchft.coordination import LighthouseServer

    timeout_ms = int(1000 * FAILURE_TIMEOUT_S)
    _kept.append(
        LighthouseServer(f"{SWITCH_ADDRESS}:{_LIGHTHOUSE_PORT}", workers - 1, timeout_ms, 10, timeout_ms)
    )
    signal.pause()
