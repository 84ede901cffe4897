"""One fault at a time on the fake network, with the exact outcome that docs/faults.md promises."""

import pytest

from accgossip.coordinator.options import RunOptions
from accgossip.methods.settings import Settings
from accgossip.roles import messages as m
from accgossip.roles.member import REFUSED
from accgossip.wire.codec import decode, encode
from tests.faults import invariants
from tests.faults.cluster import COLLECTOR, COORDINATOR, Cluster
from tests.faults.network import LinkFaults

TIMEOUT_S = 2.0
HEARTBEAT_S = TIMEOUT_S / 10


def paced(topology, on_failure="abort", **options):
    """A cluster in which every epoch lasts for three time-outs."""
    run_options = RunOptions(rate=10.0, on_failure=on_failure, failure_timeout=TIMEOUT_S, join_timeout=30.0)
    return Cluster(topology, Settings(ticks=60), run_options, **options)


def running(*arguments, **options):
    return paced(*arguments, **options).start().run_to_epoch(1, and_s=1.0)


def outcome(cluster, within_s=30 * TIMEOUT_S):
    result = cluster.finish(within_s)
    invariants.check_numbers(cluster, result)
    invariants.check_endings(cluster, result)
    return result


def test_a_dead_agent_is_named_within_the_time_out():
    cluster = running("cycle:4")
    cluster.network.crash(cluster.addresses["2"])
    assert cluster.network.run_until(lambda: cluster.results, TIMEOUT_S + 0.01)
    result = outcome(cluster)
    assert (result.status, result.lost, result.reason) == ("failed", ["2"], "agent '2' was silent for 2 s")
    assert result.ticks > 0 and result.trace
    assert [agent.ending.reason for agent in cluster.agents if agent.ending] == [result.reason] * 3


def test_the_largest_part_goes_on_and_the_cut_off_are_told():
    cluster = running("path:5", "continue")
    cluster.network.crash(cluster.addresses["1"])
    result = outcome(cluster)
    assert (result.status, result.lost, list(result.values)) == ("completed", ["0", "1"], ["2", "3", "4"])
    assert result.true_average == pytest.approx(cluster.inputs[2:].mean(), rel=1e-15)
    assert cluster.agents[0].ending.status == "failed" and "cut off" in cluster.agents[0].ending.reason


@pytest.mark.parametrize("both_ways", [True, False])
@pytest.mark.parametrize(
    ("topology", "on_failure", "status", "lost", "edges"),
    [
        ("cycle:4", "abort", "failed", ["0", "1"], 4),
        ("cycle:4", "continue", "completed", [], 3),
        ("path:4", "continue", "completed", ["0"], 2),
    ],
)
def test_a_cut_link_between_live_agents(topology, on_failure, status, lost, edges, both_ways):
    cluster = running(topology, on_failure)
    cluster.network.cut(cluster.addresses["0"], cluster.addresses["1"], both_ways)
    result = outcome(cluster)
    assert (result.status, result.lost, result.edges) == (status, lost, edges)
    assert "the link between" in result.reason


@pytest.mark.parametrize("method", ["acc2", "polynomial"])
@pytest.mark.parametrize("on_failure", ["abort", "continue"])
@pytest.mark.parametrize(
    ("source", "target", "largest", "lost", "cause"),
    [
        ("0", "1", None, ["0", "1"], "the link between '0' and '1' was silent"),
        ("0", "1", 200, ["0", "1"], "the link between '0' and '1' passed only short messages"),
        ("0", COLLECTOR, 200, ["0"], "the link from '0' to the collector passed only short messages"),
        (COORDINATOR, "0", 70, ["0"], "the link from the coordinator to '0' passed only short messages"),
    ],
)
def test_a_link_that_half_works_is_dropped_or_named(source, target, largest, lost, cause, on_failure, method):
    run_options = RunOptions(on_failure=on_failure, failure_timeout=TIMEOUT_S)
    cluster = Cluster("cycle:4", Settings(method, tol=1e-6), run_options, width=50).start()
    network, ends = cluster.network, [cluster.addresses.get(end, end) for end in (source, target)]
    if largest:
        network.limit(*ends, largest)
    else:
        network.refuse(*ends)
    assert network.run_until(
        lambda: cause in cluster.coordinator.reason + "".join(cluster.log), 3 * TIMEOUT_S
    )
    result = outcome(cluster)
    if on_failure == "abort":
        assert (result.status, result.lost) == ("failed", lost)
    else:
        assert (result.status, result.lost, result.edges) == (
            "converged",
            *(([], 3) if lost[1:] else (lost, 2)),
        )


def test_a_collector_that_long_messages_do_not_reach_is_named():
    cluster = paced("cycle:3").start()
    cluster.network.limit(COORDINATOR, COLLECTOR, 200)
    cluster.finish(within_s=5 * TIMEOUT_S)
    assert "to the collector passed only short messages" in cluster.coordinator.reason


def test_a_cut_link_is_found_even_if_its_ends_keep_stalling():
    cluster = running("path:2")
    network, (one, other) = cluster.network, cluster.addresses.values()
    network.cut(one, other)
    for k in range(10):
        network.at(network.now + 0.8 * k * TIMEOUT_S, lambda: network.freeze(one))
        network.at(network.now + (0.8 * k + 0.6) * TIMEOUT_S, lambda: network.thaw(one))
    assert network.run_until(lambda: cluster.results, 5 * TIMEOUT_S)
    assert outcome(cluster).lost == ["0", "1"]


@pytest.mark.parametrize(("pause", "status", "lost"), [(0.85, "completed", []), (1.05, "failed", ["1"])])
def test_an_agents_pause_is_not_blamed_on_its_link(pause, status, lost):
    cluster = running("path:2")
    network, (one, other) = cluster.network, cluster.addresses.values()
    network.cut(one, other)  # So that its neighbour misses it sooner than the coordinator does.
    network.run_for(0.4 * TIMEOUT_S)
    network.heal()
    network.freeze(other)
    network.run_for(pause * TIMEOUT_S)
    network.thaw(other)
    result = outcome(cluster)
    assert (result.status, result.lost) == (status, lost)


def test_suspending_every_process_kills_none():
    cluster = running("cycle:3")
    everyone = list(cluster.network.machines)
    for address in everyone:
        cluster.network.freeze(address)
    cluster.network.run_for(10 * TIMEOUT_S)
    for address in everyone:
        cluster.network.thaw(address)
    assert outcome(cluster).status == "completed"


@pytest.mark.parametrize("bring", ["value", "name", "nothing"])
@pytest.mark.parametrize("away_s", [0.0, 2 * TIMEOUT_S])
@pytest.mark.parametrize("same_address", [True, False])
def test_a_restarted_agent_rejoins(bring, away_s, same_address):
    cluster = running("path:4", "continue", bring=bring, width=2)
    address = cluster.addresses["1"]
    cluster.network.crash(address)
    cluster.network.run_for(away_s)
    cluster.start_agent("1", address if same_address else None)
    result = outcome(cluster)
    assert (result.status, result.lost, result.epochs) == ("completed", [], 3 if away_s else 2)


def test_a_frozen_agent_that_wakes_rejoins():
    cluster = running("cycle:4", "continue")
    cluster.network.freeze(cluster.addresses["3"])
    cluster.run_to_epoch(2, and_s=1.0).network.thaw(cluster.addresses["3"])
    result = outcome(cluster)
    assert (result.status, result.lost, result.epochs) == ("completed", [], 3)


def test_an_agent_that_missed_its_welcome_and_was_evicted_still_joins():
    cluster = paced("cycle:3", "continue").start()
    cluster.network.cut(COORDINATOR, cluster.addresses["0"], both_ways=False)
    cluster.run_to_epoch(2).network.heal()
    assert outcome(cluster).lost == []


def test_an_evicted_agent_ends_with_the_coordinator():
    cluster = running("cycle:3", "continue")
    network, address, agent = cluster.network, cluster.addresses["0"], cluster.agents[0]
    network.freeze(address)
    cluster.run_to_epoch(2)
    network.thaw(address)
    assert network.run_until(lambda: agent.control is None, TIMEOUT_S)
    network.crash(COORDINATOR)
    assert outcome(cluster, within_s=TIMEOUT_S + HEARTBEAT_S).lost == ["0"]
    assert agent.ending.status == "failed" and "counted as failed" in agent.ending.reason


def test_a_collector_that_is_evicted_still_saves_its_trace():
    cluster = running("cycle:3")
    network = cluster.network
    network.freeze(COLLECTOR)
    network.cut(COORDINATOR, COLLECTOR)
    network.run_for(0.8 * TIMEOUT_S)
    network.crash(cluster.addresses["0"])  # The coordinator lingers for this one's answer.
    assert network.run_until(lambda: cluster.coordinator.reason, 2 * TIMEOUT_S)
    network.run_for(HEARTBEAT_S)
    network.heal()
    network.thaw(COLLECTOR)
    assert outcome(cluster).trace
    assert cluster.collector.ending.status == "failed"


def test_an_agent_that_cannot_reach_the_collector_cannot_restart_the_run_for_ever():
    cluster = running("cycle:3", "continue")
    cluster.network.cut(cluster.addresses["0"], COLLECTOR)
    result = outcome(cluster)
    assert (result.status, result.lost) == ("completed", ["0"])
    assert cluster.agents[0].ending.status == "failed" and "lost 6 times" in cluster.agents[0].ending.reason


@pytest.mark.parametrize(("address", "role"), [(COORDINATOR, "coordinator"), (COLLECTOR, "collector")])
@pytest.mark.parametrize("on_failure", ["abort", "continue"])
def test_everything_ends_with_the_coordinator_or_the_collector(address, role, on_failure):
    cluster = running("cycle:3", on_failure)
    cluster.network.crash(address)
    cluster.finish(within_s=TIMEOUT_S + HEARTBEAT_S)
    reasons = [agent.ending.reason for agent in cluster.agents]
    reasons.append(cluster.coordinator.reason if address == COLLECTOR else cluster.results[0].reason)
    assert reasons == [f"the {role} was silent for 2 s"] * 4


@pytest.mark.parametrize("address", [COORDINATOR, COLLECTOR])
def test_an_interrupted_run_of_survivors_names_the_lost(address):
    cluster = running("cycle:4", "continue")
    cluster.network.crash(cluster.addresses["0"])
    cluster.run_to_epoch(2, and_s=1.0).interrupt(address)
    result = outcome(cluster)
    assert (result.status, result.lost, len(result.values)) == ("interrupted", ["0"], 3)


def test_a_run_with_no_agent_left_fails():
    cluster = running("path:2", "continue")
    for address in cluster.addresses.values():
        cluster.network.crash(address)
    result = outcome(cluster)
    assert (result.status, result.lost) == ("failed", ["0", "1"]) and "no agent is left" in result.reason


@pytest.mark.parametrize(("on_failure", "status"), [("abort", "failed"), ("continue", "completed")])
def test_an_agent_that_never_comes_is_named(on_failure, status):
    cluster = paced("cycle:3", on_failure)
    cluster.planning_s = TIMEOUT_S
    cluster.start(without=["2"])
    result = outcome(cluster, within_s=cluster.run_options.join_timeout + 5 * TIMEOUT_S)
    assert (result.status, result.lost) == (status, ["2"])


def test_a_second_agent_for_a_live_node_is_refused_even_if_the_first_refusal_is_lost():
    cluster = running("cycle:3")
    duplicate = cluster.start_agent("1")
    assert cluster.network.run_until(lambda: duplicate.control, 1.0)
    cluster.network.cut(COORDINATOR, cluster.addresses["1"], both_ways=False)
    assert cluster.network.run_until(lambda: "refused" in cluster.log[-1], TIMEOUT_S)
    cluster.network.heal()
    assert outcome(cluster).epochs == 1
    assert duplicate.ending.status == REFUSED and "another agent holds node '1'" in duplicate.ending.reason


@pytest.mark.parametrize(
    ("width", "refusal"), [(None, "needs --node and --value"), (3, "has 3 numbers, and the run needs 1")]
)
def test_a_coordinator_without_values_refuses_an_agent_that_does_not_fit(width, refusal):
    cluster = paced("path:2")
    cluster.start_coordinator()
    hello = m.Hello(False, "ipc://misfit", "0", width)
    cluster.coordinator.receive(encode(0, 0, cluster.network.new_id(), 0, hello), 0.0)
    assert refusal in cluster.log[-1]


def test_a_verdict_that_the_reports_do_not_bear_out_is_not_saved():
    cluster = running("cycle:3")
    cluster.collector.end("converged", "", cluster.network.now)
    assert outcome(cluster).status == "failed"


def test_a_message_that_cannot_be_used_ends_the_run():
    cluster = paced("path:2")
    send = cluster.network.send

    def garble(source, target, data):
        *label, message = decode(data)
        if isinstance(message, m.Window) and target == cluster.addresses["0"]:
            data = encode(*label, m.Window(message.stop, message.steps + b"!"))
        send(source, target, data)

    cluster.network.send = garble
    assert outcome(cluster.start()).lost == ["0"]
    assert "the coordinator sent steps that are cut short" in cluster.agents[0].ending.reason


def test_one_lost_y_does_not_start_a_flood_of_requests():
    cluster = (
        Cluster("cycle:4", Settings(ticks=10**5), RunOptions(failure_timeout=10.0)).start().run_to_epoch(1)
    )
    network, addresses = cluster.network, list(cluster.addresses.values())
    for one, other in zip(addresses, addresses[1:] + addresses[:1], strict=True):
        network.cut(one, other)
        network.run_for(0.02)
        network.heal()
        network.run_for(0.3)
    network.freeze(addresses[0])
    before = network.counts["sent"]
    network.run_for(5.0)
    assert network.counts["sent"] - before < 600


@pytest.mark.parametrize("victim", [COLLECTOR, "ipc://agent-0"])
def test_a_member_whose_welcome_died_with_the_coordinator_does_not_wait_out_the_join_time_out(victim):
    cluster = Cluster("path:2", Settings(ticks=60), RunOptions(failure_timeout=TIMEOUT_S)).start()
    member = cluster.network.machines[victim]
    cluster.network.cut(COORDINATOR, victim, both_ways=False)
    cluster.run_to_epoch(1).network.crash(COORDINATOR)
    cluster.finish(within_s=15)
    assert "the coordinator was lost before it admitted this process" in member.ending.reason


def swallow(cluster, kind):
    """Let no message of this kind be acted on, though all are acknowledged and every process stays alive."""
    for machine in cluster.network.machines.values():
        name = "_handle" if machine is cluster.coordinator else "_from_coordinator"
        handle = getattr(machine, name)
        setattr(machine, name, lambda *given, handle=handle: isinstance(given[-2], kind) or handle(*given))
    return cluster


def test_a_member_waits_for_a_running_coordinator_that_cannot_answer_yet():
    cluster = Cluster("path:2").start()
    receive, cluster.coordinator.receive = cluster.coordinator.receive, lambda data, now: None
    cluster.network.run_for(60)
    cluster.coordinator.receive = receive
    assert outcome(cluster).status == "converged"


@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        (m.Brief, "while waiting for the collector to be ready"),
        (m.Setup, "while waiting for agents '0', '1', '2' to be ready"),
        (m.Window, "after tick 0"),
        (m.Progress, "after tick 0"),
        (m.Done, "after tick"),
        (m.Finish, "while waiting for the collector to save the result"),
        (m.Saved, "while waiting for the collector to save the result"),
    ],
)
def test_no_phase_waits_for_ever_on_live_processes(kind, reason):
    cluster = swallow(paced("cycle:3").start(), kind)
    cluster.finish(within_s=15 * TIMEOUT_S)
    assert cluster.coordinator.status == "failed"
    assert cluster.coordinator.reason.startswith(f"no progress for 20 s, {reason}")


def test_planning_has_a_deadline():
    cluster = Cluster(
        "cycle:3", Settings(ticks=10**6), RunOptions(rate=1.0, on_failure="continue", failure_timeout=50)
    )
    cluster.planning_s = 10**6
    cluster.start().run_to_epoch(1).network.crash(cluster.addresses["0"])
    assert "took too long to compute" in cluster.finish(within_s=700).reason


@pytest.mark.parametrize(
    ("options", "ticks", "delay_s"), [({"window": 500}, 150, 0.4), ({"rate": 0.03}, 2, 0.001)]
)
def test_a_slow_run_is_no_stall(options, ticks, delay_s):
    run_options = RunOptions(failure_timeout=TIMEOUT_S, **options)
    cluster = Cluster("path:2", Settings(ticks=ticks), run_options, faults=LinkFaults(delay_s=delay_s))
    assert outcome(cluster.start(), within_s=100).status == "completed"
    assert cluster.network.now > 20 * TIMEOUT_S
