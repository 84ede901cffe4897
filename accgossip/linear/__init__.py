"""The paper's Algorithm 1, the accelerated randomized Kaczmarz method, for any consistent linear system."""

from accgossip.linear.outcome import InconsistentSystemError, KaczmarzResult
from accgossip.linear.solver import kaczmarz

__all__ = ["InconsistentSystemError", "KaczmarzResult", "kaczmarz"]
