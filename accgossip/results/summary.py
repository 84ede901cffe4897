"""A result in words."""

from collections.abc import Mapping, Sequence

import numpy as np

from accgossip.errors import listing
from accgossip.methods.table import ACC2, method_asked, method_used
from accgossip.results.result import Result
from accgossip.topologies.spectrum import DENSE_NODES

_SHOWN_COLUMNS = 8
_TICK_S = 50e-6
"""About the least that a tick costs between processes. It keeps the tip the same on a fast machine."""


def count(number: int, thing: str) -> str:
    """A number with its noun, as in "1 node" and "1,200 nodes"."""
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def size(nodes: int, edges: int) -> str:
    """A network's size, as in "3 nodes, 2 links"."""
    return f"{count(nodes, 'node')}, {count(edges, 'link')}"


def numbers(value: float | Sequence[float]) -> str:
    """A value to 13 digits, or the start of a vector."""
    if isinstance(value, float | int):
        return f"{value:.13g}"
    more = f", … {len(value) - _SHOWN_COLUMNS:,} more" if len(value) > _SHOWN_COLUMNS else ""
    return f"[{', '.join(map(numbers, value[:_SHOWN_COLUMNS]))}{more}]"


def sweep_in_words(parameters: Mapping[str, float]) -> str:
    """A sweep's period and checked rate, from `Sweep.parameters`."""
    return (
        f"a period of {count(round(parameters['period']), 'tick')}, with spectral radius at most"
        f" {parameters['radius']:.6g}: a checked rate of {parameters['rate']:.4g} a tick"
    )


def rounds_in_words(parameters: Mapping[str, float]) -> str:
    """The length and the bound of a plan of rounds, from `Plan.parameters`."""
    planned = count(round(parameters["planned_rounds"]), "round")
    return f"after {planned}, the relative error of any values is at most {parameters['bound']:.2g}"


def verdict(result: Result) -> str:
    """How the run ended, in one line."""
    length = count(result.ticks, "tick")
    if result.rounds is not None:
        length = f"{count(result.rounds, 'round')} ({length})"
    after = f"after {length}"
    error = "unknown" if result.relative_error is None else f"{result.relative_error:.2g}"
    line = {
        "converged": f"converged {after}: relative error {error}",
        "completed": f"completed {length}: relative error {error}",
        "tick_limit": f"tick_limit: gave up {after}, at relative error {error}, short of {result.tol:g}",
        "stalled": f"stalled {after} at relative error {error}: float64 cannot reach {result.tol:g} with"
        " these values. Raise --tol, or subtract their common offset",
        "diverged": f"diverged {after}, at relative error {error}: the values are no average",
        "failed": f"failed {after}: {result.reason}",
        "interrupted": f"interrupted {after}, at relative error {error}",
    }[result.status]
    if result.lost and result.status != "failed":
        line += f". The average leaves out {listing(result.lost)}"
    return line


def summary(result: Result) -> str:
    """The lines that `run` and `simulate` print for people."""
    rows = []
    if result.true_average is not None and result.status != "failed":
        with np.errstate(over="ignore"):
            off = np.abs(np.array(list(result.values.values())) - result.true_average).max()
        rows.append(
            ("average", f"{numbers(result.true_average)}  ({listing(result.columns, _SHOWN_COLUMNS)})")
        )
        rows.append(("values", f"every node is within {off:.2g} of it" if off else "every node holds it"))
    if result.lost:
        rows.append(("lost", listing(result.lost, 40)))
    if result.reason and result.status != "failed":
        rows.append(("faults", result.reason))
    used, asked = method_used(result), method_asked(result)
    method = used.rule + used.sampling_words
    if result.fallback and asked.fallback:
        method += f" in place of {asked.fallback.wanted}"
    method += ", chosen by auto" if result.auto else ""
    traffic = count(result.messages, "message")
    # A few requests cross their answers in any run, which is not worth a mention.
    traffic += f", {result.resent:,} resent" if 50 * result.resent > result.messages else ""
    traffic += f", {result.dropped:,} invalid ones dropped" if result.dropped else ""
    seconds = result.seconds
    rows += [
        ("network", size(result.nodes, result.edges)),
        ("method", f"{method}, seed {result.seed}, {traffic}"),
        ("time", f"{seconds['startup']:.2f} s to start, {seconds['consensus']:.3f} s of gossip"),
    ]
    return "\n".join([verdict(result), *(f"  {name:<8} {text}" for name, text in rows)])


def tip(result: Result, slow_links: bool) -> str | None:
    """Advice to add to the summary of a run on processes, where planning a faster method would pay."""
    used = method_used(result)
    # Any rule but the default was chosen on purpose. On slow links, rounds beat even a sweep.
    already_fast = result.auto or (used.auto_may_choose and not slow_links)
    if result.status != "converged" or used.rule != ACC2.rule or result.edges < 2 or already_fast:
        return None
    # Planning takes trials on a small network, and dense algebra on a larger one.
    planning_s = 1e-3 * result.nodes + 1e-8 * min(result.nodes, DENSE_NODES) ** 3
    if max(result.seconds["consensus"], result.ticks * _TICK_S) < 2 * planning_s:
        return None
    return "--method auto should be faster here; `accgossip inspect` predicts each method's seconds"
