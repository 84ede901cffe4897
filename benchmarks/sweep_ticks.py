"""Ticks to 1e-12 with a sweep, against tuned sampling and against synchronous Chebyshev's pair exchanges.

Each figure is a median over seeds, which fix the Gaussian values and tuned sampling's edges.
"""

from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import networkx as nx

from accgossip.methods.plan import Plan, PlanBuilder
from accgossip.methods.settings import Settings
from accgossip.methods.table import CHEBYSHEV, SWEEP, TUNED
from accgossip.readers import GraphOptions, load_network
from accgossip.simulator.simulation import simulate_plan
from accgossip.topologies.network import Network
from benchmarks.measuring import INTEL_LAB, Row, inputs_for, skip

SEEDS = 11
TARGETS = {"cycle:64": "≥ 2.5", "grid:10x10": "≥ 1.8", "regular:200,4": "≥ 1.7", "Intel lab": "≥ 1.2"}
GENERATED = "cycle:64 grid:10x10 regular:200,4 star:8 star:16 star:100 barbell:10 barbell:32 barbell:100"
DATA = INTEL_LAB.parents[1]
FILES = {
    "Intel lab": "intel-lab/links.edgelist",
    "Intel lab, radius 6": "intel-lab/mote_locs.txt",
    "Abilene": "topology-zoo/Abilene.gml",
    "Airtel": "topology-zoo/Airtel.gml",
    "Cogentco": "topology-zoo/Cogentco.gml",
    "Geant2012": "topology-zoo/Geant2012.graphml",
    "Interoute": "topology-zoo/Interoute.graphml",
    "Kdl": "topology-zoo/Kdl.graphml",
    "IEEE 14": "power-grid/Tran14.csv",
    "IEEE 118": "power-grid/ieee118_branches.csv",
    "RTS-GMLC": "power-grid/rts_gmlc_branch.csv",
    "36_nodes": "other/36_nodes.edges",
    "bcspwr03": "other/bcspwr03.mtx",
    "germany50": "other/germany50.json",
}


def networks() -> Iterator[tuple[str, Network]]:
    graphs: dict[str, object] = {topology: topology for topology in GENERATED.split()}
    graphs["binary tree of 63"] = nx.balanced_tree(2, 5)
    graphs |= {f"random tree of {n}": nx.random_labeled_tree(n, seed=0) for n in (12, 100)}
    if DATA.is_dir():
        graphs |= {name: DATA / file for name, file in FILES.items()}
    else:
        skip("the real networks, since ../shared/data is absent")
    for name, graph in graphs.items():
        options = GraphOptions(radius=6) if "radius" in name else GraphOptions()
        yield name, load_network(graph, seed=0, options=options, notify=lambda notice: None)


def seeded(plan: Plan, seed: int) -> Plan:
    return replace(plan, settings=replace(plan.settings, seed=seed))


def ticks(plan: Plan) -> int:
    result = simulate_plan(plan, inputs_for(plan), ["value"])
    if result.status != "converged":
        raise RuntimeError(f"a run of {plan.method} with {plan.sampling} sampling ended as {result.status}")
    return result.ticks


def savings(network: Network) -> tuple[float, float]:
    """The ticks of tuned sampling, and the exchanges of Chebyshev, over the ticks of the sweep."""
    tuned, sweep, chebyshev = PlanBuilder(network).plans(Settings(), (TUNED, SWEEP, CHEBYSHEV))
    over_tuned, over_chebyshev = [], []
    for seed in range(SEEDS):
        ours, plan = ticks(seeded(sweep, seed)), seeded(tuned, seed)
        over_tuned.append(ticks(plan) / ours)
        over_chebyshev.append(ticks(seeded(chebyshev, seed)) / ours)
    return median(over_tuned), median(over_chebyshev)


def measure() -> list[Row]:
    found = {name: savings(network) for name, network in networks()}
    dense = savings(load_network("complete:12", seed=0, notify=print))[1]
    return [
        *((f"ticks, tuned / sweep, {name}", found[name][0], TARGETS.get(name, "≥ 0.95")) for name in found),
        *((f"exchanges, Chebyshev / sweep, {name}", found[name][1], "≥ 1") for name in found),
        ("exchanges, Chebyshev / sweep, complete:12, where one round is exact", dense, ""),
    ]
