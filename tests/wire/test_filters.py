"""Real packet filters and real NAT, between network namespaces."""

import signal
import time
from functools import partial

import pytest

from tests.processes import COMMAND, finish, result_of, wait_until
from tests.wire.puppet import Puppet, average

pytestmark = pytest.mark.namespaces

TIMEOUT_S = 3.0
PORT = 7700


def node(hosts, name, neighbors, listen=f"0.0.0.0:{PORT}", **options):
    listed = neighbors and {other: f"{ip}:{PORT}" for other, ip in neighbors.items()}
    options = {"key": hosts.key, "failure_timeout": TIMEOUT_S, **options}
    return Puppet(partial(hosts.start, name), name, listen=listen, neighbors=listed, **options)


FILTERS = {
    "b cannot connect to a": [f"ip saddr {{b}} ip daddr {{a}} tcp dport {PORT}"],
    "no packet from b to a": ["ip saddr {b} ip daddr {a}"],
    "no long packet from b to a": ["ip saddr {b} ip daddr {a} ip length > 1000"],
    "no long packet either way": [
        "ip saddr {b} ip daddr {a} ip length > 1000",
        "ip saddr {a} ip daddr {b} ip length > 1000",
    ],
}


def assert_dropped_in_time(nodes):
    """The link between the first two has just been broken."""
    broken_at = time.monotonic()
    assert average(nodes, size=100_000) == [1, 1, 1]
    for end in nodes[:2]:
        (dropped_at,) = wait_until(lambda end=end: end.ask("logged", "was silent", "half worked"))
        assert dropped_at < broken_at + 3 * TIMEOUT_S


@pytest.mark.parametrize("fault", FILTERS)
def test_a_link_that_half_works_is_dropped_until_it_is_mended(hosts, fault):
    ips = {name: hosts.add(name) for name in "abc"}
    a, b, _ = nodes = [node(hosts, name, {k: ip for k, ip in ips.items() if k != name}) for name in ips]
    assert average(nodes) == [1, 1, 1]
    hosts.drop(*(match.format(**ips) for match in FILTERS[fault]))
    assert_dropped_in_time(nodes)

    def sessions():
        return [len(a.ask("logged", "link to 'b' is up")), len(b.ask("logged", "link to 'a' is up"))]

    time.sleep(2 * TIMEOUT_S)  # Time for several handshakes.
    assert sessions() == [1, 1]
    hosts.mend()
    wait_until(lambda: sessions() == [2, 2], timeout=3 * TIMEOUT_S)
    assert average(nodes, size=100_000) == [1, 1, 1]


@pytest.mark.parametrize("fault", ["b cannot connect to a", "no long packet from b to a"])
def test_a_run_goes_on_without_such_a_link(hosts, fault):
    ips = {name: hosts.add(name) for name in "abc"}
    hosts.drop(*(match.format(**ips) for match in FILTERS[fault]))
    key, policy = ["--key", hosts.key], ["--on-failure=continue", f"--failure-timeout={TIMEOUT_S}"]
    joining = [*key, "--coordinator", f"{ips['c']}:7000"]
    hosts.start("c", *COMMAND, "coordinator", "cycle:3", "--listen", f"{ips['c']}:7000", *key, *policy)
    collector = hosts.start("c", *COMMAND, "collector", "--json", *joining)
    for k, (host, ip) in enumerate(ips.items()):
        own = ["--node", k, "--value", [k] * 1000, "--listen", f"{ip}:{PORT}"]
        hosts.start(host, *COMMAND, "agent", *own, *joining)
    result = result_of(finish(collector))
    assert (result["status"], result["lost"], result["edges"]) == ("converged", [], 2)
    assert "the link between '0' and '1'" in result["reason"]
    assert result["true_average"] == pytest.approx([1] * 1000)


def test_joining_nodes_route_around_a_link_that_loses_long_packets(hosts):
    ips = {name: hosts.add(name) for name in "abc"}
    a, b, _ = nodes = [node(hosts, name, None, join=f"{ips['c']}:{PORT}") for name in ips]
    wait_until(lambda: all(len(each.ask("members")) == 3 for each in nodes))
    wait_until(lambda: a.ask("logged", "link to 'b' is up") and b.ask("logged", "link to 'a' is up"))
    hosts.drop(*(match.format(**ips) for match in FILTERS["no long packet from b to a"]))
    assert_dropped_in_time(nodes)
    time.sleep(3 * TIMEOUT_S)  # Time for several handshakes.
    assert len(a.ask("logged", "link to 'b' is up")) == 1
    hosts.mend()
    wait_until(lambda: len(a.ask("logged", "link to 'b' is up")) > 1)
    assert average(nodes, size=100_000) == [1, 1, 1]


@pytest.fixture(params=["neighbors", "join"])
def behind_nats(hosts, request):
    hub = hosts.add("hub")
    for name in "ab":
        hosts.add_behind_nat(name)
    if request.param == "join":
        inner = outer = {"neighbors": None, "join": f"{hub}:{PORT}"}
    else:
        inner, outer = {"neighbors": {"hub": hub}}, {"neighbors": {}, "accept_new": True}
    nodes = [node(hosts, "hub", on_failure="continue", **outer)]
    nodes += [node(hosts, name, listen=None, on_failure="continue", **inner) for name in "ab"]
    for each in nodes:
        wait_until(lambda each=each: len(each.ask("members")) == 3)
    return nodes


def test_nodes_behind_two_nats_take_part_and_outlive_their_mappings(hosts, behind_nats):
    assert average(behind_nats, size=500_000) == [1, 1, 1]

    def ports():
        lines = hosts.run("hub", "ss", "-Htn", "state", "established", "dst", "10.77.1.2").splitlines()
        return {line.split()[-1] for line in lines}

    before = ports()
    # Linux forgets the mappings of an interface that goes down.
    for line in ("link set uplink down", "link set uplink up", "route add default via 10.77.1.1"):
        hosts.run("a-gateway", "ip", *line.split())
    assert average(behind_nats, size=500_000) == [1, 1, 1]
    assert before and ports() - before
    assert len(behind_nats[0].ask("logged", "link to 'a' is up")) == 1


def test_a_node_behind_nat_returns_after_a_pause_in_which_its_mapping_expired(hosts, behind_nats):
    hub, a, b = behind_nats
    hosts.run("a-gateway", "sh", "-c", "echo 1 >/proc/sys/net/netfilter/nf_conntrack_tcp_timeout_established")
    a.tell("hold the GIL", int(2 * TIMEOUT_S))
    assert average([hub, b, a])[:2] == [1, 1] and a.hear() == 1
    assert not hub.ask("logged", "was silent")
    hosts.drop("ip protocol tcp", at="a-gateway")
    a.process.send_signal(signal.SIGSTOP)
    assert average([hub, b]) == [0.5, 0.5]
    hosts.mend(at="a-gateway")
    a.process.send_signal(signal.SIGCONT)
    for each in behind_nats:
        wait_until(lambda each=each: len(each.ask("members")) == 3)
    assert average(behind_nats) == [1, 1, 1]


def test_joining_nodes_that_listen_behind_nat_are_told_so_and_take_part(hosts):
    """Both give the same private address, at which each finds itself when it looks for the other."""
    join = f"{hosts.add('hub')}:{PORT}"
    (_, private), _ = hosts.add_behind_nat("a"), hosts.add_behind_nat("b")
    nodes = [node(hosts, name, None, join=join) for name in ("hub", "a", "b")]
    for name, each in zip("ab", nodes[1:], strict=True):
        warning = f"no neighbour can connect to {name!r} at tcp://{private}:{PORT}"
        wait_until(partial(each.ask, "logged", warning))
    assert average(nodes, size=500_000) == [1, 1, 1]
    assert not nodes[0].ask("logged", "advertise=")


def test_a_forwarded_port_serves_once_it_is_advertised(hosts):
    hub = {"hub": hosts.add("hub")}
    public, private = hosts.add_behind_nat("a")
    forward = (
        f"chain in {{ type nat hook prerouting priority -100; tcp dport 31000 dnat to {private}:{PORT}; }}"
    )
    hosts.run("a-gateway", "nft", f"table ip nat {{ {forward}; }}")
    nodes = [node(hosts, "hub", {}, accept_new=True), node(hosts, "a", hub)]
    (error,) = average(nodes[1:])
    assert f"cannot reach 'a' at tcp://{private}:{PORT}" in error and "advertise=" in error
    nodes[1].process.kill()
    nodes[1] = node(hosts, "a", hub, advertise=f"{public}:31000")
    wait_until(lambda: len(nodes[0].ask("members")) == 2)
    assert average(nodes) == [0.5, 0.5]
