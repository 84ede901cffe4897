"""What a caller holds, as one row of real numbers and back: arrays, tensors, tables and containers."""

from accgossip.node.values.flat import Flat, difference, flatten

__all__ = ["Flat", "difference", "flatten"]
