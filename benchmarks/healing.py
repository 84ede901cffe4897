"""How much crashes cost a joined network, how soon it heals, and whether its links work as it starts."""

import logging
import multiprocessing
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack
from multiprocessing.connection import Connection
from typing import Any

from accgossip import Node
from accgossip.wire.failure import DEFAULT_TIMEOUT_S, FailureDetector
from benchmarks.measuring import Row
from tests.node.service.cluster import START_S, Cluster
from tests.node.service.faults import SOAKED
from tests.node.service.scenario import Scenario
from tests.node.service.soak import Schedule
from tests.processes import free_addresses

HEALTHY = 3
LIFE_S, DOWN_S = 2.0, 3.0
"""How long the node of a crashing process runs, and the time from its death to the start of the next."""
KILL_TIMEOUT_S = 2.0
"""Short, so that the time of the average itself weighs five times as much as with the default."""
_LISTENING_S = 2.5 * FailureDetector(DEFAULT_TIMEOUT_S).heartbeat_s


def crash_loop(lives: int = 3) -> list[Row]:
    """The three first average by themselves. The fourth has a new name in each life."""
    rows: list[Row] = []
    for label, loop in (
        ("averages of 3 nodes, with / without a fourth in a crash loop", []),
        ("  if the fourth takes part in the averages while it lives", ["gossip"]),
    ):
        with Cluster(DEFAULT_TIMEOUT_S, loop=["gossip"], pause_s=0.005) as cluster:
            first = cluster.form(HEALTHY)[0]
            began_at = time.monotonic()
            time.sleep(LIFE_S + DOWN_S)
            calm_until = time.monotonic()
            for life in range(lives):
                started_at = cluster.wait_for_node(cluster.start(HEALTHY + life, loop=loop))
                time.sleep(max(0.0, started_at + LIFE_S - time.monotonic()))
                cluster.kill(HEALTHY + life)
                time.sleep(DOWN_S)
            ended_at = time.monotonic()
        cluster.check()
        means = [call.ended_at for call in first.means(began_at) if len(call.info.members) >= HEALTHY]
        calm = sum(at <= calm_until for at in means) / (calm_until - began_at)
        troubled = sum(calm_until < at <= ended_at for at in means) / (ended_at - calm_until)
        rows.append((label, troubled / calm, "≥ 0.5"))
    return rows


def after_a_kill(kills: int = 5) -> list[Row]:
    """The network shrinks to three. Its first member, which is the root of the averages, dies first."""
    timeouts = []
    with Cluster(KILL_TIMEOUT_S, loop=["gossip"], pause_s=0.005) as cluster:
        cluster.form(HEALTHY + kills)
        for place in range(kills):
            time.sleep(KILL_TIMEOUT_S / 2)  # The links are chosen anew.
            killed_at = time.monotonic()
            cluster.kill(place)
            timeouts.append(cluster.heal(killed_at))
    cluster.check()
    return [(f"time-outs from a kill to the survivors' next mean, worst of {kills}", max(timeouts), "≤ 0.5")]


def _simulated_timeouts(seed: int) -> float:
    """A schedule that never heals counts as infinite. Its other checks are the business of the soak."""
    scenario = Scenario(seed)
    try:
        scenario.play()
    except AssertionError as error:
        print(f"seed {seed} of the simulation fails: {error}")
    return scenario.healing_timeouts


def after_any_schedule(seeds_a_kind: int = 6, real_seeds: int = 3) -> list[Row]:
    simulated = [_simulated_timeouts(seed) for seed in range(seeds_a_kind * len(SOAKED))]
    real = [Schedule(seed).play() for seed in range(real_seeds)]
    return [
        (f"time-outs to heal, worst of {len(simulated)} simulated schedules", max(simulated), "≤ 4"),
        (f"  worst of {len(real)} schedules of real processes", max(real), "≤ 4"),
    ]


def _sessions(node: Node) -> dict[str, Any]:
    return {name: link.session for name, link in dict(node._runner.peer.links.up).items()}


def _member(name: str, listen: str, join: str, size: int, parent: Connection) -> None:
    """Once all have joined, name the neighbours whose session stands for a while and carries nothing."""
    node = Node(name, listen, join=join)
    parent.send(node.wait_for(size, START_S))
    if parent.poll(START_S):
        since, before = time.monotonic(), _sessions(node)
        time.sleep(_LISTENING_S)
        lasting = {
            other: each for other, each in _sessions(node).items() if each and each is before.get(other)
        }
        parent.send({other: session.heard_at > since for other, session in lasting.items()})
        time.sleep(START_S)  # Until it is killed, since the others may still be listening.
    os._exit(1)


def _answers(pipes: list[Connection]) -> Iterator[Any]:
    for pipe in pipes:
        assert pipe.poll(START_S), "a member did not answer"
        yield pipe.recv()


def _one_way_links(size: int) -> int:
    addresses, forking = free_addresses(size), multiprocessing.get_context("fork")
    with ExitStack() as stack:
        pipes = []
        for place, listen in enumerate(addresses):
            pipe, far_end = forking.Pipe()
            process = forking.Process(target=_member, args=(str(place), listen, addresses[0], size, far_end))
            process.start()
            far_end.close()
            stack.callback(process.join)
            stack.callback(process.kill)
            pipes.append(stack.enter_context(pipe))
        assert all(len(names) == size for names in _answers(pipes))
        for pipe in pipes:
            pipe.send("all have joined")
        heard = list(_answers(pipes))
    assert all(heard), "a member has no lasting link to judge"
    deaf = ((str(place), other) for place, each in enumerate(heard) for other in each if not each[other])
    return len(set(map(frozenset, deaf)))


def at_the_start(starts: int = 10, size: int = 64) -> list[Row]:
    """Each node has a process of its own, which is forked to save the time of its imports."""
    count = sum(_one_way_links(size) for _ in range(starts))
    return [(f"links that work one way only, in {starts} starts of {size} forked nodes", count, "0")]


def measure() -> list[Row]:
    logging.getLogger("accgossip").addHandler(logging.NullHandler())
    return crash_loop() + after_a_kill() + after_any_schedule() + at_the_start()
