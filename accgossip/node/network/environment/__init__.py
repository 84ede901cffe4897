"""`Node.from_env`: a worker's name, address and neighbours, from what its launcher has set."""

from accgossip.node.network.environment.worker import find_worker, node_from_env

__all__ = ["find_worker", "node_from_env"]
