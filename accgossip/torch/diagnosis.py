"""Signs that a training script does not do what its author thinks."""

import gc
import warnings

import torch

from accgossip.errors import GossipWarning
from accgossip.node.embedded import Node
from accgossip.torch.tensors import Named

_MIXES_COMPARED = 4
"""The first is that of the start, before any gradient."""


def warn(text: str) -> None:
    """The text names its subject, since the line that caused it lies at any depth of a framework."""
    warnings.warn(text, GossipWarning, stacklevel=2)


def warn_of_ddp(parameters: Named) -> bool:
    """Warn if DistributedDataParallel averages these parameters' gradients, and return whether it does.

    Frameworks add it after the optimizer is made, and it leaves no mark on the model. So this searches
    all live objects, which is done once and only in a process that has a process group.
    """
    if not (torch.distributed.is_available() and torch.distributed.is_initialized()):
        return False
    own = set(map(id, parameters.values()))
    for each in gc.get_objects():
        if not issubclass(type(each), torch.nn.parallel.DistributedDataParallel):
            continue
        group = getattr(each, "process_group", None)
        if group is not None and group.size() > 1 and not own.isdisjoint(map(id, each.parameters())):
            warn(
                "the model of this GossipOptimizer is also wrapped in DistributedDataParallel, so every step"
                " still waits for an all-reduce and gossip saves nothing. Train the model itself: with"
                " Lightning, pass Trainer(devices=1) and start the workers with torchrun; with Accelerate,"
                " call prepare_model(model, evaluation_mode=True) and leave the model out of prepare()."
                " Hugging Face's Trainer always adds the wrapper, so write the loop with Accelerate"
            )
            return True
    return False


class SameGradients:
    """Notices that the first mixes change no gradient, which means that the neighbours have the same."""

    def __init__(self) -> None:
        self._left, self._equal = _MIXES_COMPARED, 0

    def compare(self, node: Node, given: Named, mixed: Named) -> bool:
        """Whether it is now time to `warn`."""
        if not self._left:
            return False
        self._left -= 1
        if node.last and len(node.last.members) > 1 and any(each.any() for each in given.values()):
            self._equal += all(torch.equal(each, mixed[name]) for name, each in given.items())
        return self._equal == _MIXES_COMPARED - 1 and not self._left

    def dismiss(self) -> None:
        """The cause is known."""
        self._left = 0

    def warn(self) -> None:
        warn(
            "this GossipOptimizer's neighbours compute exactly its own gradients, so the workers repeat each"
            " other's work. Give each its own share of the data, as DistributedSampler(data, num_replicas,"
            " rank) does"
        )
