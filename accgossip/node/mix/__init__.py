"""`Node.mix` and `Node.catch_up`: exchanges with neighbours only, inside the caller's own loop."""

from accgossip.node.mix.calls import catch_up, mix
from accgossip.node.mix.service import Mixer

__all__ = ["Mixer", "catch_up", "mix"]
