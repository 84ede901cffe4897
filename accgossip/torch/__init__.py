"""Training with PyTorch. This is the only part of accgossip that imports torch."""

try:
    from accgossip.torch.optimizer import GossipOptimizer
except ModuleNotFoundError as error:
    if error.name != "torch":
        raise
    raise ModuleNotFoundError(
        "accgossip.torch needs PyTorch: install accgossip[torch]", name="torch"
    ) from None

__all__ = ["GossipOptimizer"]
