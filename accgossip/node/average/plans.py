"""The plans by which a view may gossip, the choice among them, and the ticks at which to check.

Nothing here can make a result wrong. A poor prediction only costs time, because `certificate.py` decides
from the nodes' own numbers when they may stop.
"""

import contextlib
from dataclasses import replace
from typing import Any, NamedTuple

from accgossip.errors import InputError
from accgossip.methods import settings
from accgossip.methods.forecast import Conditions, forecast
from accgossip.methods.plan import Plan, PlanBuilder
from accgossip.methods.polynomial import NoRounds
from accgossip.methods.settings import AUTO, Settings
from accgossip.methods.table import POLYNOMIAL, SWEEP
from accgossip.node.average.certificate import Certificate
from accgossip.topologies.network import Network

SAMPLINGS = (AUTO, POLYNOMIAL.rule, *settings.SAMPLINGS)
_LEAST_TOL = 1e-300
_SINGLE_GAIN = 1e6  # By this factor the spread can fall before the rounding of float32 offers shows.
_MOST_ROUND_CHECKS = 8
_FEW_ROUNDS = 20


class Plans(NamedTuple):
    """What the sampling allows on one network. At least one of the first two is there."""

    pairs: Plan | None
    """One pair of nodes exchanges at each tick, in either precision."""
    rounds: Plan | None
    single_rounds: Plan | None
    """Rounds hold only in the precision for which they were fitted. These are for float32."""

    @classmethod
    def from_record(cls, record: Any, network: Network) -> "Plans":
        """The inverse of `plan_record`. Raises InputError if these are no plans for `network`."""
        if not isinstance(record, list) or len(record) != len(cls._fields) or not any(record[:2]):
            raise InputError("the parameters are not those of an average")
        plans = cls(*(Plan.from_json(text) if text else None for text in record))
        for plan in filter(None, plans):
            if (plan.network.names, plan.network.neighbors()) != (network.names, network.neighbors()):
                raise InputError("the parameters are those of another network")
        return plans

    @property
    def has_few_rounds(self) -> bool:
        """Whether rounds end so soon that finding a centre costs more than it can save."""
        return bool(self.rounds and len(self.rounds.rounds or ()) <= _FEW_ROUNDS)

    def named(self, rounds: bool, single: bool) -> Plan | None:
        return (self.single_rounds if single else self.rounds) if rounds else self.pairs

    def fastest(self, certificate: Certificate, excess: float, conditions: Conditions) -> "Checks":
        """The checks of the plan with the least predicted seconds. Only auto's depend on `conditions`."""
        single = certificate.allows_single
        found: list[Checks] = []  # A tie goes to the first, so two nodes meet exactly in the middle.
        if self.pairs:
            found.append(PairChecks(self.pairs, single, excess, certificate.suits_single))
        if rounds := (single and self.single_rounds) or self.rounds:
            found.append(RoundChecks(rounds, rounds is self.single_rounds, excess))

        def seconds(checks: Checks) -> float:
            in_single = 1.0 if checks.single else checks.single_until / checks.tick
            value_bytes = round(certificate.size * (8 - 4 * in_single))
            # Exchanges need a centre, which costs about as much as one of them for each node.
            ticks = checks.tick + (
                0 if checks.plan.rounds or certificate.is_centred else checks.plan.network.n
            )
            return forecast(checks.plan, replace(conditions, value_bytes=value_bytes), ticks).seconds

        return min(found, key=seconds) if found[1:] else found[0]


def plan_record(network: Network, sampling: str) -> list[str | None]:
    """The `Plans` of one of `SAMPLINGS`, as JSON values. Where no rounds fit, a sweep replaces them."""
    builder = PlanBuilder(network)
    pairs = rounds = single_rounds = None
    if sampling in settings.SAMPLINGS:
        pairs = builder.plan(Settings(sampling=sampling))
    else:
        in_rounds = Settings(tol=_LEAST_TOL).using(POLYNOMIAL)
        with contextlib.suppress(NoRounds):
            rounds = builder.plan(in_rounds)
            single_rounds = builder.plan(in_rounds, "float32")
        if sampling == AUTO or not rounds:
            pairs = builder.plan(Settings().using(SWEEP))
    return [plan.to_json() if plan else None for plan in (pairs, rounds, single_rounds)]


class Checks:
    """The ticks at which one piece is checked. `Certificate` says what an excess is."""

    def __init__(self, plan: Plan, single: bool, tick: int) -> None:
        self.plan, self.single = plan, single
        self.tick = tick
        """That of the next check."""
        self.single_until = 0
        """Up to this tick, offers in float32 lose nothing: the ticks after it remove their noise."""

    def go_on(self, excess: float) -> bool:
        """Move `tick` on after a check has failed. False if more gossip will not help."""
        raise NotImplementedError


class PairChecks(Checks):
    """The error of exchanges is known only on average, so a check may well fail."""

    def __init__(self, plan: Plan, single: bool, excess: float, suits_single: bool) -> None:
        self._first_excess, self._least_stride = 2 * excess, plan.network.n
        aim = _aimed(plan, self._first_excess)
        super().__init__(plan, single, max(1, aim.predicted_ticks))
        self._last_tick = aim.last_tick
        if suits_single:
            in_double = _aimed(plan, max(self._first_excess / _SINGLE_GAIN, 10)).predicted_ticks
            self.single_until = max(0, self.tick - in_double)

    def go_on(self, excess: float) -> bool:
        if self.tick >= self._last_tick:
            return False
        # Aim a little past the mark, since a failed check costs a trip up and down the tree.
        aim = _aimed(self.plan, 1.5 * min(excess, self._first_excess))
        self.tick += max(aim.predicted_ticks, self._least_stride)
        self._least_stride *= 2
        return True


def _aimed(plan: Plan, excess: float) -> Plan:
    return replace(plan, settings=replace(plan.settings, tol=max(excess**-2, _LEAST_TOL)))


class RoundChecks(Checks):
    """Rounds bound the error of every input, so only rounding can make a check fail."""

    def __init__(self, plan: Plan, single: bool, excess: float) -> None:
        super().__init__(plan, single, 0)
        self._left = _MOST_ROUND_CHECKS
        # The inputs' norm is at most √n times their reach, and a gap is at most √2 times the errors' norm.
        self._add_rounds(excess * (2 * plan.network.n) ** 0.5)

    def go_on(self, excess: float) -> bool:
        self._left -= 1
        if self._left:  # The root takes back the gain of all n nodes, and that must be spread too.
            self._add_rounds(2 * excess * self.plan.network.n)
        return bool(self._left)

    def _add_rounds(self, factor: float) -> None:
        assert self.plan.rounds
        self.tick += self.plan.rounds.needed(max(factor**-2, _LEAST_TOL)) * self.plan.network.m
