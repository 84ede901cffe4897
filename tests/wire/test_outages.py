"""Outages on real TCP. Two network namespaces are joined by a third, whose nftables drop what it forwards.

TCP resends at about 0.2, 0.6, 1.4, 3, 6.2 and 12.6 s, so by itself it turns this outage into a failure.
"""

import sys
import time

import pytest

import accgossip
from accgossip.wire.failure import DEFAULT_TIMEOUT_S
from tests.processes import COMMAND, finish, result_of, wait_until
from tests.wire.conftest import ROUTER

pytestmark = pytest.mark.namespaces

OUTAGE_S = 0.78 * DEFAULT_TIMEOUT_S
HOSTS = "10.77.0.2", "10.77.1.2"
# The kernel ends the outage, so a busy machine does not lengthen it.
DROP = f"""
table ip outage {{
    set down {{ type inet_proto; flags timeout; elements = {{ tcp timeout {round(1000 * OUTAGE_S)}ms }}; }}
    chain forwarded {{ type filter hook forward priority 0; ip protocol @down counter drop; }}
}}
"""


@pytest.fixture(autouse=True)
def two_hosts(hosts):
    assert (hosts.add(0), hosts.add(1)) == HOSTS


def outage(hosts):
    hosts.run(ROUTER, "nft", DROP)
    wait_until(lambda: "elements" not in hosts.run(ROUTER, "nft", "list set ip outage down"))
    assert "packets 0 " not in hosts.run(ROUTER, "nft", "list chain ip outage forwarded")


def test_a_run_passes_an_outage(hosts):
    key, pace = ["--key", hosts.key], ["--ticks=60", "--rate=10", "--window=1"]
    joining = [*key, "--coordinator", HOSTS[0]]
    coordinator = hosts.start(0, *COMMAND, "coordinator", "path:3", "--listen", HOSTS[0], *key, *pace)
    collector = hosts.start(0, *COMMAND, "collector", "--json", *joining)
    agents = [hosts.start(node % 2, *COMMAND, "agent", "--node", node, *joining) for node in range(3)]
    assert any(line.startswith("epoch 1") for line in coordinator.stderr)
    time.sleep(1.0)  # The outage should meet standing connections.
    outage(hosts)
    result = result_of(finish(collector))
    assert result["seconds"]["consensus"] > OUTAGE_S
    assert (result["epochs"], result["values"]) == (1, accgossip.simulate("path:3", ticks=60).values)
    assert [finish(process).returncode for process in (coordinator, *agents)] == [0] * 4


AVERAGING = """
import select, sys, time, accgossip
name, own, other, key = sys.argv[1:]
with accgossip.Node(name, own, {"b" if name == "a" else "a": other}, key=key) as node:
    node.average([0.0, 0.0])
    print("started", flush=True)
    stop, longest_s = 0.0, 0.0
    while stop < 0.1:
        began_at, told = time.monotonic(), bool(select.select([sys.stdin], [], [], 0.05)[0])
        mean, stop = node.average([10.0 if name == "a" else 20.0, float(told)])
        assert abs(mean - 15.0) < 1e-6
        longest_s = max(longest_s, time.monotonic() - began_at)
print(longest_s)
"""


def test_calls_between_nodes_pass_an_outage(hosts):
    a, b = (f"{host}:7700" for host in HOSTS)
    nodes = [
        hosts.start(host, sys.executable, "-c", AVERAGING, *arguments, hosts.key)
        for host, arguments in enumerate([("a", a, b), ("b", b, a)])
    ]
    assert [node.stdout.readline() for node in nodes] == ["started\n"] * 2
    outage(hosts)
    for node in nodes:
        assert result_of(finish(node)) > OUTAGE_S / 2
