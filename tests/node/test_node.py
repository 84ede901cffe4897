"""`Node` and `peer` on real sockets."""

import json
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from accgossip import InputError, NetworkError, Node
from accgossip.wire.keys import write_key
from tests.processes import ROOT, command, finish, free_addresses, result_of, start, wait_until

pytestmark = pytest.mark.usefixtures("no_orphans")


def on_a_path(count, program, options=lambda place: {}):
    """Run `program(place, node)` on each node, in a thread, and return the results or the errors."""
    where = free_addresses(count)

    def live(place):
        around = {str(k): where[k] for k in (place - 1, place + 1) if 0 <= k < count}
        with Node(str(place), listen=where[place], neighbors=around, **options(place)) as node:
            return program(place, node)

    with ThreadPoolExecutor(count) as pool:
        futures = [pool.submit(live, place) for place in range(count)]
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("accgossip node")]
    return [future.exception() or future.result() for future in futures]


def test_shapes_and_types_come_back_and_the_input_is_untouched():
    block = np.arange(24.0).reshape(2, 3, 4)
    makers = [
        (lambda k: k, float),
        (lambda k: np.float32(k), np.float32),
        (lambda k: np.array(float(k)), np.float64),
        (lambda k: [k, 2 * k], np.float64),
        (lambda k: (k * block).astype(np.float32), np.float32),
        (lambda k: (k * block).T[::2], np.float64),
        (lambda k: (k * block).astype(">f8"), ">f8"),
        (lambda k: np.empty((0, 3)), np.float64),
        (lambda k: np.full(200_000, float(k)), np.float64),
    ]

    def program(place, node):
        for make, dtype in makers:
            given = make(place)
            mean = node.average(given)
            np.testing.assert_array_equal(given, make(place))
            np.testing.assert_allclose(mean, make(1), rtol=3e-7 if dtype is np.float32 else 0, atol=1e-9)
            assert np.shape(mean) == np.shape(given) and np.asarray(mean).dtype == dtype
            assert isinstance(mean, np.ndarray) == isinstance(given, np.ndarray | list)
            assert not np.shares_memory(mean, given)
            assert not isinstance(mean, np.ndarray) or mean.flags.writeable
        return node.members

    assert on_a_path(3, program) == [("0", "1", "2")] * 3


def test_weights_with_a_key(tmp_path):
    write_key(tmp_path / "key")
    results = on_a_path(
        3, lambda k, node: node.average(float(k), weight=10.0**k), lambda _: {"key": tmp_path / "key"}
    )
    assert results == pytest.approx([210 / 111] * 3, abs=1e-9)


def together(*jobs):
    with ThreadPoolExecutor(len(jobs)) as pool:
        return [future.exception() or future.result() for future in [pool.submit(job) for job in jobs]]


@pytest.mark.parametrize("wrong", ["other", None])
def test_a_wrong_key_is_named_and_a_restart_with_the_right_one_connects(tmp_path, wrong):
    for name in ("right", "other"):
        write_key(tmp_path / name)
    here, there = free_addresses(2)
    with Node("a", here, {"b": there}, key=tmp_path / "right") as a:
        with Node("b", there, {"a": here}, key=wrong and tmp_path / wrong) as b:
            calls = (lambda: a.average(1.0, timeout=0.5)), (lambda: b.average(3.0, timeout=0.5))
            wait_until(lambda: all("key" in str(error) for error in together(*calls)))
        with Node("b", there, {"a": here}, key=tmp_path / "right") as b:
            assert together(lambda: a.average(1.0), lambda: b.average(3.0)) == [2.0, 2.0]


def test_labels_and_nested_values():
    def program(place, node):
        readings = pd.Series({"heat": 20.0, "damp": 80.0} if place else {"damp": 80.0, "heat": 20.0})
        model = node.average(
            {"w": np.full((2, 3), place, np.float32), "b": [place, np.ones(2)]}, method="tree"
        )
        assert (model["w"].dtype, model["w"].tolist(), model["b"][0]) == (np.float32, [[0.5] * 3] * 2, 0.5)
        with pytest.raises(InputError, match="cold"):
            node.average(readings.rename({"heat": "cold"}) if place else readings)
        return node.average(readings).to_dict()

    assert on_a_path(2, program) == [{"heat": 20.0, "damp": 80.0}] * 2


def test_a_node_that_is_dropped_or_closed_frees_its_port():
    (own,) = free_addresses(1)
    Node("a", own, {})
    wait_until(lambda: not [each for each in threading.enumerate() if each.name == "accgossip node a"])
    script = (
        "import accgossip, multiprocessing\n"
        f"node = accgossip.Node('a', {own!r}, {{}})\n"
        "with multiprocessing.get_context('fork').Pool(1) as pool:\n"
        "    pool.apply(int)\n"
        "    node.close()\n"
        f"    print(accgossip.Node('a', {own!r}, {{}}).average(4))"
    )
    assert result_of(finish(python("-W", "ignore", "-c", script))) == 4


def test_nan_is_placed_on_every_node():
    results = on_a_path(3, lambda k, node: node.average([[1.0, np.nan if k == 2 else 2.0]]))
    assert [type(result) for result in results] == [InputError] * 3
    assert all("on '2', the value is NaN at index [0, 1]" in str(result) for result in results)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("a", "0.0.0.0:0", {}), "cluster key"),
        (("a", "nowhere", {}), "not an address"),
        (("a", "127.0.0.1:0", {"a": "127.0.0.1:1"}), "its own name"),
        (("a", "127.0.0.1:0", {"b": "127.0.0.1:1", "c": "127.0.0.1:1"}), "same address"),
        (("a", "127.0.0.1:0", ["127.0.0.1:1"]), "must map"),
        (("", "127.0.0.1:0", {}), "name"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(InputError, match=words):
        Node(*arguments)


def test_closing_from_another_thread_ends_a_call_and_every_later_one():
    own, nobody = free_addresses(2)
    with ThreadPoolExecutor(1) as pool, Node("a", own, {"b": nobody}) as node:
        waiting = pool.submit(node.average, 1.0)
        wait_until(waiting.running)
        node.close()
        assert "closed" in str(waiting.exception(30))
        with pytest.raises(NetworkError, match="closed"):
            node.average(1.0)


def python(*arguments):
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *map(str, arguments)], env=environment, **pipes)


def test_eight_programs_on_a_ring_average_a_hundred_times_in_flat_memory():
    ring = free_addresses(8)
    programs = [python(Path(__file__).with_name("ring_member.py"), place, 100, *ring) for place in range(8)]
    reports = [result_of(finish(program, timeout=240)) for program in programs]
    assert max(report["error"] for report in reports) <= 1e-4
    assert len({report["ticks"] for report in reports}) == 1
    assert max(report["growth"] for report in reports) < 50_000


def peer(name, own, others, *flags):
    neighbors = [f"--neighbor={other}={address}" for other, address in others.items()]
    return start("peer", name, "--listen", own, *neighbors, *flags)


def test_peer_prints_the_average():
    a, b, c = free_addresses(3)
    first = peer("a=1", a, {"b": b}, "--value", "[1, 10]", "--weight", 2)
    second = peer("b", b, {"a=1": a, "ç c": c}, "--value", "[2, 20]")
    third = peer("ç c", c, {"b": b}, "--value", "[4, 40]", "--json")
    assert result_of(finish(first)) == pytest.approx([2, 20], abs=1e-9)
    assert json.loads(finish(second).stdout) == pytest.approx([2, 20], abs=1e-9)
    assert result_of(finish(third))["average"] == pytest.approx([2, 20], abs=1e-9)


def test_peer_exit_codes():
    own, nobody = free_addresses(2)
    alone = finish(peer("a", own, {"b": nobody}, "--value", 1, "--timeout", 1))
    assert alone.returncode == 3 and "'b'" in alone.stderr and not alone.stdout
    assert command("peer", "a", "--listen", own, "--value", 1).returncode == 2


@pytest.mark.parametrize(("number", "words"), [(signal.SIGKILL, "'b' was silent"), (signal.SIGINT, "'b'")])
def test_a_program_that_is_ended_is_named(number, words):
    a, b = free_addresses(2)
    script = (
        "import accgossip, threading\n"
        f"node = accgossip.Node('b', {b!r}, {{'a': {a!r}}}, failure_timeout=2)\n"
        "print(node.average(3.0), flush=True)\n"
        "threading.Event().wait(60)"
    )
    with python("-c", script) as other, Node("a", a, {"b": b}, failure_timeout=2) as node:
        assert node.average(1.0) == float(other.stdout.readline()) == 2.0
        other.send_signal(number)
        with pytest.raises(NetworkError, match=words):
            node.average(1.0)


def neighbour(own, other, body, peer="a", **options):
    """A program in which `make()` gives the node 'b', linked to `peer`."""
    script = (
        f"import accgossip\nmake = lambda: accgossip.Node('b', {own!r}, { {peer: other} }, **{options})\n"
    )
    return python("-c", script + body)


def test_a_killed_program_rejoins_when_it_is_started_again():
    a, b = free_addresses(2)
    with Node("a", a, {"b": b}, on_failure="continue", failure_timeout=30) as node:
        for value in (3.0, 5.0):
            body = f"node = make()\nprint(node.average({value}), flush=True)\n__import__('time').sleep(60)"
            with neighbour(b, a, body) as other:
                assert node.average(1.0) == float(other.stdout.readline()) == (1 + value) / 2
                other.kill()


def test_a_neighbour_in_a_long_call_into_c_is_late_and_not_dead():
    a, b = free_addresses(2)
    body = "node = make()\nnode.average(3)\n__import__('ctypes').PyDLL(None).sleep(7)\nprint(node.average(5))"
    with Node("a", a, {"b": b}, failure_timeout=3) as node:
        other = neighbour(b, a, body, failure_timeout=3)
        assert [node.average(1), node.average(1), result_of(finish(other))] == [2, 3, 3]


def test_a_node_works_in_a_thread_that_outlives_main(tmp_path):
    write_key(tmp_path / "key")
    a, b = free_addresses(2)
    body = (
        "import threading\n"
        "def work():\n"
        "    threading.main_thread().join()\n"
        "    with make() as node:\n"
        "        print(node.average(3))\n"
        "threading.Thread(target=work).start()"
    )
    other = neighbour(b, a, body, peer="c", key=str(tmp_path / "key"))  # The first name computes parameters.
    with Node("c", a, {"b": b}, key=tmp_path / "key") as node:
        assert node.average(1) == result_of(finish(other)) == 2


def test_ctrl_c_fails_the_call_on_all_and_the_next_one_works():
    a, b = free_addresses(2)
    body = (
        "import signal\n"
        "node = make()\n"
        "signal.signal(signal.SIGALRM, signal.default_int_handler)\n"
        "try:\n"
        "    signal.setitimer(signal.ITIMER_REAL, 0.5)\n"
        "    node.average(100)\n"
        "except KeyboardInterrupt:\n"
        "    print(flush=True)\n"
        "print(node.average(300))"
    )
    other = neighbour(b, a, body)
    other.stdout.readline()
    with Node("a", a, {"b": b}) as node:
        with pytest.raises(NetworkError, match="'b' was interrupted"):
            node.average(100)
        assert node.average(100) == result_of(finish(other)) == 200


@pytest.mark.parametrize("example", ["least_squares", "gradient_descent"])
def test_the_examples_match_the_centralised_result(example):
    finished = finish(python(ROOT / "examples" / f"{example}.py"))
    assert finished.returncode == 0, finished.stderr
    central, *nodes = [json.loads(line.partition(":")[2]) for line in finished.stdout.splitlines()]
    assert len(nodes) >= 4
    np.testing.assert_allclose(nodes, [central] * len(nodes), atol=2e-6)


@pytest.mark.parametrize("failure_timeout", [0.005, 1e10])
def test_an_extreme_failure_timeout_still_connects_and_closes(fake, failure_timeout):
    assert fake(nx.path_graph(2), failure_timeout=failure_timeout).average([1.0, 3.0]) == [2.0, 2.0]
    Node("a", "127.0.0.1:0", {}, failure_timeout=failure_timeout).close()


def test_odd_arguments_give_input_errors_and_a_closed_node_has_no_last_call():
    with pytest.raises(InputError, match="cannot read the key"):
        Node("a", "127.0.0.1:0", {}, key=b"no such file")
    with Node("a", "127.0.0.1:0", {}) as node:
        with pytest.raises(InputError, match="weight"):
            node.average(1.0, weight=10**400)
        node.average(1.0)
    with pytest.raises(NetworkError, match="closed"):
        node.average(1.0)
    assert node.last is None
