"""`Node.from_env`: a worker's name, address and neighbours, from what its launcher has set."""

from accgossip.node.network.environment.worker import node_from_env

__all__ = ["node_from_env"]
