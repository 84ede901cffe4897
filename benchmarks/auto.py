"""Seconds of consensus between real processes, on loopback and over emulated 20 ms links.

Every method is timed by the coordinator's own clock, from its first window to the collector's verdict.
The method auto runs the very plan of the fixed choice that it names, so it is given that choice's seconds.
The spanning tree is that of `Node.average`, timed from a common start until the last node has the average.
"""

import math
import sys
import time
from collections.abc import Sequence
from statistics import median

import networkx as nx

from accgossip import Node, spawn
from accgossip.coordinator.options import RunOptions
from accgossip.jobs.run import conditions_of
from accgossip.launch.local import LaunchOptions, launch
from accgossip.methods.forecast import fastest_plan, forecast
from accgossip.methods.plan import Plan, make_plan
from accgossip.methods.settings import AUTO, Settings
from accgossip.readers import load_network
from accgossip.results.comparison.record import Design
from accgossip.topologies.network import Network
from benchmarks.measuring import (
    Row,
    consensus_s,
    inputs_for,
    median_ratio,
    output,
    skip,
    timed,
)
from benchmarks.sweep_ticks import DATA, FILES, ticks

NETWORKS = "cycle:32", "Intel lab", "Geant2012", "Abilene", "germany50"
NETWORKS += "grid:6x6", "regular:40,4", "star:16", "barbell:32", "complete:12"
CHOICES = "polynomial", "acc2-sweep", "chebyshev", "acc2-tuned"
"""Tuned sampling is at least as fast as the methods that are left out."""
DELAY_MS = 20
AGAINST_CHEBYSHEV = {"cycle:32": "≥ 3", "Intel lab": "≥ 1.5", "Geant2012": "≥ 1.5"}
SHOWN = "pairwise", "acc2", "acc2-sweep", "chebyshev"
"""On those three networks, the times of these methods are printed beside those of auto and of a tree."""
REPEATS, CLOSE = 3, 1.6
"""On loopback, the choices within this factor of the best are run that many times in all."""
SHORT_S, SHORT_REPEATS = 0.02, 7
"""A shorter run varies more, so it is run more often."""
TREE_EVERY_S = 1.0


def seconds(plan: Plan, links: LaunchOptions) -> float:
    result = launch(plan, inputs_for(plan), ["value"], RunOptions(), links)
    if result.status != "converged":
        raise RuntimeError(f"a run of {result.method} ended as {result.status}")
    return result.seconds["consensus"]


def predicted_s(plan: Plan, links: LaunchOptions) -> float:
    """Rounds know their end. The other methods are given the ticks that these values need."""
    return forecast(plan, conditions_of(links, 1), None if plan.rounds else ticks(plan)).seconds


def race(plans: dict[str, Plan], links: LaunchOptions, chosen: str, shown: Sequence[str]) -> dict[str, float]:
    """The seconds of each plan. One whose delays alone would lose is run only if `chosen` or `shown`."""
    found: dict[str, list[float]] = {}
    for name, plan in plans.items():
        delays_s = forecast(plan, conditions_of(links, 1), ticks(plan)).chain * links.link_delay / 1000
        if name in (chosen, *shown) or delays_s < min(
            (min(each) for each in found.values()), default=math.inf
        ):
            found[name] = [seconds(plan, links)]
    best_s = min(found.values())[0]
    close = [name for name in found if found[name][0] < max(CLOSE * best_s, SHORT_S) or name == chosen]
    for _ in range(0 if links.link_delay else SHORT_REPEATS - 1 if best_s < SHORT_S else REPEATS - 1):
        for name in close:
            found[name].append(seconds(plans[name], links))
    return {name: median(each) for name, each in found.items()}


def tree_s(graph: nx.Graph, links: LaunchOptions) -> float:
    """The median over a few calls, once the nodes have found each other."""

    def program(node: Node) -> list[float]:
        node.average(0.0, method="tree")
        # All processes share this clock, and the tree gives all of them the same bits.
        first_at, took_s = node.average(time.monotonic(), method="tree") + TREE_EVERY_S, []
        for repeat in range(REPEATS):
            start_at = first_at + repeat * TREE_EVERY_S
            time.sleep(max(0.0, start_at - time.monotonic()))
            node.average(float(node.name), method="tree")
            took_s.append(time.monotonic() - start_at)
        return took_s

    return median(map(max, *spawn(program, graph, link_delay=links.link_delay).values()))


def network_rows(name: str, network: Network, losses: list[float], errors: list[float]) -> list[Row]:
    shown, graph = SHOWN if name in AGAINST_CHEBYSHEV else (), nx.Graph(network.edges.tolist())
    plans = {
        choice: make_plan(network, Design().settings(choice, 0)) for choice in dict.fromkeys(CHOICES + shown)
    }
    rows: list[Row] = []
    for links in (LaunchOptions(), LaunchOptions(link_delay=DELAY_MS)):
        where = f"{name}, {f'{DELAY_MS} ms links' if links.link_delay else 'loopback'}"
        chosen = fastest_plan(network, Settings(AUTO), conditions_of(links, 1))
        choice = chosen.used.name
        found = race(plans, links, choice, shown)
        losses.append(found[choice] / min(found.values()))
        rows.append((f"  auto ({choice}) / the best, {where}", losses[-1], ""))
        if shown:
            times = {
                **{each: found[each] for each in shown},
                AUTO: found[choice],
                "a spanning tree": tree_s(graph, links),
            }
            rows += [(f"  ms of {each}, {where}", 1000 * took_s, "") for each, took_s in times.items()]
        if links.link_delay:
            errors += [predicted_s(plans[each], links) / found[each] for each in (choice, *shown)]
        if links.link_delay and shown:
            rows.append((f"  ms to cross the diameter, {where}", DELAY_MS * nx.diameter(graph), ""))
            gain = found["chebyshev"] / found[choice]
            rows.append((f"seconds, chebyshev / auto, {where}", gain, AGAINST_CHEBYSHEV[name]))
    return rows


def whole_commands() -> list[Row]:
    """What acc2 gains over pairwise, and whether auto repays its planning, even on loopback."""

    def whole_s(*flags: object) -> float:
        return timed(lambda: output(sys.executable, "-m", "accgossip", "run", "cycle:64", *flags))[1]

    accelerated = median_ratio(
        lambda seed: consensus_s("cycle:64", "--seed", seed, "--method", "pairwise"),
        lambda seed: consensus_s("cycle:64", "--seed", seed),
        repeats=1,
    )
    planned = median_ratio(lambda _: whole_s(), lambda _: whole_s("--method", AUTO), REPEATS)
    return [
        ("seconds, pairwise / acc2, cycle:64", accelerated, "≥ 6"),
        ("the whole command with its planning, default / auto, cycle:64", planned, "≥ 1"),
    ]


def measure() -> list[Row]:
    rows: list[Row] = []
    losses: list[float] = []
    errors: list[float] = []
    for name in NETWORKS:
        if name in FILES and not DATA.is_dir():
            skip(f"{name}, since ../shared/data is absent")
            continue
        network = load_network(DATA / FILES[name] if name in FILES else name, seed=0, notify=lambda _: None)
        rows += network_rows(name, network, losses, errors)
    return [
        *rows,
        *whole_commands(),
        (f"seconds, auto / the best fixed choice, the worst of {len(losses)} cases", max(losses), "≤ 1.25"),
        (f"seconds, predicted / measured, {DELAY_MS} ms links, the least", min(errors), "≥ 0.75"),
        (f"seconds, predicted / measured, {DELAY_MS} ms links, the greatest", max(errors), "≤ 1.25"),
    ]
