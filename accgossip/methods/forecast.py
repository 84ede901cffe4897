"""How long each method will take on given links, and which is the fastest.

A run takes at least its longest chain of messages that must follow one another, and at least its
computing time shared among the cores. The costs below are those of a small cloud machine. A faster one
scales all methods alike, so they matter little to the choice.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from accgossip.methods.plan import Plan, PlanBuilder
from accgossip.methods.schedule import Schedule
from accgossip.methods.settings import Settings
from accgossip.methods.table import TABLE
from accgossip.topologies.network import Network

_WAIT_S = 55e-6
"""The computing time of one wait: an exchange or a round, at one node."""
_MESSAGE_S = 25e-6
_BYTE_S = 1.5e-9
"""The computing time of a message at both its ends, and of each byte of its y."""
_HEADER_BYTES = 30
_TRACED_TICKS = 100_000
"""The longest chain is traced over this many ticks, or ten for each node, and scaled up."""
_SURE_SHARE = 0.8
"""Where this share of the time of rounds is spent on the links, no order of single edges is faster."""
_QUICKLY_SWEPT_NODES = 128
"""Up to this size a sweep is planned in about 0.1 s. The time then grows as the cube of the nodes."""

AUTO_CHOICES = sorted(
    (method for method in TABLE.values() if method.auto_may_choose), key=lambda method: not method.in_rounds
)
"""Rounds come first, since they may prove so fast that the others need not be planned."""


@dataclass(frozen=True)
class Conditions:
    """What decides the seconds of a run, besides its plan."""

    delay_s: float = 0.0
    """The one-way delay of a link."""
    bytes_per_s: float = math.inf
    """The bandwidth of each link, in each direction."""
    value_bytes: int = 8
    """The length of one y."""
    cores: int | None = None
    """The cores that all the nodes share. None gives each node its own."""

    @property
    def crossing_s(self) -> float:
        """The seconds that one y spends on its link."""
        return self.delay_s + (self.value_bytes + _HEADER_BYTES) / self.bytes_per_s


class Forecast(NamedTuple):
    """A run's ticks, the longest chain of exchanges or rounds that follow one another, and its seconds."""

    ticks: int
    chain: int
    seconds: float


def forecast(plan: Plan, conditions: Conditions, ticks: int | None = None) -> Forecast:
    """The time that `plan` takes for `ticks`. By default, those are the ticks to the plan's tolerance.

    Exchanges on disjoint edges overlap, and the two y of an exchange cross, so each exchange of the
    chain costs one one-way delay. So does each round. Rounds go on until their bound meets the tolerance.
    """
    network = plan.network
    if plan.rounds:
        m = max(1, network.m)
        ticks = plan.rounds.needed(plan.settings.tol) * network.m if ticks is None else ticks
        chain = -(-ticks // m)
        waits, messages_a_wait = chain * network.n, int(network.degrees().max())
    else:
        ticks = plan.predicted_ticks if ticks is None else ticks
        traced = min(ticks, max(_TRACED_TICKS, 10 * network.n))
        chain = round(Schedule(plan).longest_chain(traced) * ticks / max(1, traced))
        waits, messages_a_wait = 2 * ticks, 1
    return Forecast(ticks, chain, _seconds(network, conditions, ticks, chain, waits, messages_a_wait))


def _seconds(
    network: Network, conditions: Conditions, ticks: int, chain: int, waits: int, messages_a_wait: int
) -> float:
    message_s = _MESSAGE_S + _BYTE_S * conditions.value_bytes
    chain_s = chain * (conditions.crossing_s + _WAIT_S + messages_a_wait * message_s)
    computing_s = (waits * _WAIT_S + 2 * ticks * message_s) / (conditions.cores or network.n)
    # The two overlap only in part: neighbours in step all compute at once, and then all wait at once.
    return math.hypot(chain_s, computing_s)


def _hard_to_beat(network: Network, rounds: Forecast, conditions: Conditions) -> bool:
    """Whether a sweep is not worth planning beside these rounds."""
    if rounds.chain * conditions.crossing_s >= _SURE_SHARE * rounds.seconds:
        return True
    # The best sweep known is a hypercube's, with one matching for each of its log₂ n rounds. Others take
    # about two for each round, or more.
    if network.n <= _QUICKLY_SWEPT_NODES or rounds.chain == math.log2(network.n):
        return False
    ticks = rounds.chain * network.n
    return rounds.seconds <= _seconds(network, conditions, ticks, 2 * rounds.chain, 2 * ticks, 1)


def fastest_plan(network: Network, settings: Settings, conditions: Conditions) -> Plan:
    """The plan of the method auto: the one with the least predicted seconds. Its settings name the choice.

    Only `AUTO_CHOICES` are planned, since each falls back to the next best of its kind.
    """
    return fastest(PlanBuilder(network).plans(settings, AUTO_CHOICES), conditions)


def fastest(plans: Iterable[Plan], conditions: Conditions) -> Plan:
    """The plan that the method auto takes. It looks no further than rounds that are hard to beat."""
    best, least_s = None, math.inf
    for plan in plans:
        ahead = forecast(plan, conditions)
        if ahead.seconds < least_s:
            best, least_s = plan, ahead.seconds
        if plan.rounds and _hard_to_beat(plan.network, ahead, conditions):
            break
    assert best
    return replace(best, settings=best.settings.using(best.used), fallback=None, auto=True)
