"""How long a run will take over slow links."""

from typing import NamedTuple

from accgossip.methods.plan import Plan
from accgossip.methods.schedule import Schedule

_TRACED_TICKS = 1_000_000


class Forecast(NamedTuple):
    """A run's ticks, the longest chain of dependent exchanges among them, and the seconds of that chain."""

    ticks: int
    chain: int
    seconds: float


def forecast(plan: Plan, ticks: int, delay_s: float) -> Forecast:
    """Exchanges on disjoint edges overlap, so the time is that of the longest chain of dependent ones.

    The two y of an exchange cross, so each link of the chain costs one one-way delay. Computing
    time is left out: the forecast holds where the delay is well above the cost of a message.
    """
    traced = min(ticks, _TRACED_TICKS)
    chain = round(Schedule(plan).longest_chain(traced) * ticks / max(1, traced))
    return Forecast(ticks, chain, chain * delay_s)
