"""`accgossip.spawn`, on real processes."""

import contextlib
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import time

import networkx as nx
import numpy as np
import pytest

import accgossip
from accgossip import GossipError, GossipWarning, InputError, NetworkError, Node
from accgossip.jobs.spawn.copying import dump_program
from accgossip.jobs.spawn.workers import Workers, plan_workers
from accgossip.launch.local import LaunchOptions
from accgossip.topologies.generators import generate
from tests.processes import ROOT, wait_until

pytestmark = pytest.mark.usefixtures("no_orphans")


def python(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *map(str, arguments)], **pipes, **options)


@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_each_node_of_a_graph_gets_its_neighbours_and_its_links(transport, capsys):
    readings = {"hub": 1.0, "a b": 2.0, "é/..": 6.0}

    def program(node):
        print("one", node.name, end="")
        with Node.from_env() as second:
            around = second.exchange(readings[node.name])
            began_at = time.monotonic()
            for _ in range(4):
                second.exchange(0.0)
            return node.average(readings[node.name]), around, time.monotonic() - began_at, np.arange(50_000)

    graph = nx.Graph([("hub", "a b"), ("hub", "é/..")])
    results = accgossip.spawn(program, graph, link_delay=30, transport=transport)
    assert results.keys() == readings.keys()
    for name, (mean, around, seconds, long) in results.items():
        assert mean == pytest.approx(3.0) and around == {other: readings[other] for other in graph[name]}
        assert seconds > 0.06 and np.array_equal(long, np.arange(50_000))
    assert sorted(capsys.readouterr().out.splitlines()) == sorted(f"[{n}] one {n}" for n in readings)


NOTEBOOK = """
import asyncio, dataclasses, linecache, threading, traceback, zmq, accgossip
threading.Thread(target=threading.Event().wait, daemon=True).start()
kernel = zmq.Context().socket(zmq.PULL)
cell = '''
import numpy as np
@dataclasses.dataclass
class Outcome:
    mean: float
    draw: float
def program(node, scale=2):
    return Outcome(node.average(10 / scale * int(node.name)), np.random.random())
'''
linecache.cache["<cell 1>"] = len(cell), None, cell.splitlines(True), "<cell 1>"
exec(compile(cell, "<cell 1>", "exec"))
async def run(): return accgossip.spawn(program, "path:2")
a, b = asyncio.run(run()).values()
print(type(a) is Outcome, round(a.mean, 6), a.draw != b.draw)
try:
    accgossip.spawn(lambda node: program(node, scale=0), "path:1")
except ZeroDivisionError:
    print("10 / scale" in traceback.format_exc())
"""


def test_a_notebook_has_threads_and_functions_and_classes_with_no_file():
    assert python("-c", NOTEBOOK).communicate(timeout=120) == ("True 2.5 True\nTrue\n", "")


def test_the_first_cause_reaches_the_caller_and_not_the_neighbours_errors():
    def program(node):
        node.average(1.0)
        if node.name == "1":
            node.close()
            time.sleep(0.2)  # The fault itself: the neighbours' errors come first.
            raise KeyError("no such column")
        node.average(1.0)

    with pytest.raises(KeyError, match="no such column") as caught:
        accgossip.spawn(program, "path:3")
    (note,) = caught.value.__notes__
    assert "node '1'" in note and __file__ in note and 'raise KeyError("no such column")' in note


class TwoArgumentError(Exception):
    def __init__(self, a, b):
        super().__init__(f"{a} and {b}")


def fail_with_two_arguments(node):
    raise TwoArgumentError(1, 2)


@pytest.mark.parametrize(
    ("program", "options", "kind", "words"),
    [
        (fail_with_two_arguments, {}, GossipError, "node '0' ended with .*TwoArgumentError: 1 and 2"),
        (lambda node: sys.exit(0), {}, GossipError, "SystemExit"),
        (lambda node: threading.Lock(), {}, InputError, "result cannot be copied"),
        (lambda node: os._exit(7), {}, NetworkError, "node '0' exited with code 7"),
        (lambda node: time.sleep(1000), {"timeout": 0.1}, NetworkError, "had returned on '0'"),
        (lambda node, lock=threading.Lock(): 0, {}, InputError, "program cannot be copied"),  # noqa: B008
        ("train.py", {}, InputError, "must be a function"),
        (print, {"link_loss": 1}, InputError, "link_loss must be .* below 1"),
        (print, {"on_failure": "retry"}, InputError, "on_failure must be one of abort, continue"),
        (print, {"link_delay": 5000}, InputError, "counted as failed"),
    ],
)
def test_what_cannot_work_is_named(program, options, kind, words):
    with pytest.raises(kind, match=words):
        accgossip.spawn(program, "path:1", **options)


def test_survivors_return_their_results_if_asked_to_continue():
    def program(node):
        node.average(0.0)
        if node.name == "2":
            os.kill(os.getpid(), signal.SIGKILL)
        return node.average(float(node.name))

    with pytest.warns(GossipWarning, match="node '2' was killed by signal 9"):
        results = accgossip.spawn(program, "cycle:3", on_failure="continue", failure_timeout=2)
    assert results == pytest.approx({"0": 0.5, "1": 0.5})


def test_options_may_come_from_numpy():
    options = {"on_failure": np.str_("abort"), "seed": np.int64(3), "link_delay": np.float32(1)}
    assert accgossip.spawn(lambda node: node.average(2.0), "path:1", **options) == {"0": 2.0}


def test_nobody_waits_for_a_program_that_returned_before_its_neighbours_met_it():
    with pytest.raises(NetworkError, match="'0' has closed"):
        accgossip.spawn(lambda node: node.name == "0" or node.average(1.0), "path:3", timeout=60)


def test_a_module_that_spawns_as_it_is_imported_does_not_spawn_for_ever(tmp_path):
    (tmp_path / "eager.py").write_text("import accgossip\ndef f(node): pass\naccgossip.spawn(f, 'path:1')\n")
    script = f"import sys; sys.path.append({str(tmp_path)!r}); import eager"
    assert "every worker would spawn again" in python("-c", script).communicate(timeout=120)[1]


ENDLESS = """
import os, subprocess, accgossip
def program(node):
    sleeper = subprocess.Popen(["sleep", "1000"])
    print(os.environ["ACCGOSSIP_SPAWN"])
    sleeper.wait()
accgossip.spawn(program, "path:2")
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_end_of_the_caller_leaves_no_process_and_no_file(number, no_orphans):
    caller = python("-c", ENDLESS, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    folder = os.path.dirname(caller.stdout.readline().split()[1])
    assert os.path.isdir(folder)
    caller.send_signal(number)
    caller.communicate(timeout=60)
    wait_until(lambda: not no_orphans())
    assert caller.returncode == -number and not os.path.exists(folder)


@pytest.mark.torch
def test_a_caller_that_has_used_torch():
    import torch

    model = torch.nn.Linear(300, 300)
    model(torch.ones(300, 300)).sum().backward()  # Its thread pools now exist.

    def program(node):
        return node.average(model(torch.ones(300)).detach() * int(node.name)), torch.rand(1).item()

    (mean, draw), (_, other_draw) = accgossip.spawn(program, "path:2").values()
    assert torch.allclose(mean, model(torch.ones(300)) / 2, atol=1e-5) and draw != other_draw


SAMPLERS = """
import random, accgossip, numpy as np
from random import random as uniform
from numpy.random import normal
own, theirs = np.random.default_rng(1), random.Random(1)
def program(node):
    return normal(), uniform(), own.random(), theirs.random()
a, b = accgossip.spawn(program, "path:2").values()
print([x == y for x, y in zip(a, b)], a[2:] == program(None)[2:])
np.random.seed(7)
random.seed(7)
random.choices("ab", k=2000)
a, b = accgossip.spawn(program, "path:2").values()
print(a == b == program(None))
"""


def test_an_imported_sampler_differs_between_nodes_unless_its_generator_was_seeded():
    assert python("-c", SAMPLERS).communicate(timeout=120) == ("[False, False, True, True] True\nTrue\n", "")


@pytest.mark.torch
@pytest.mark.parametrize("seeded", [False, True])
def test_torchs_global_generator_is_copied_only_if_it_was_seeded(seeded):
    import torch

    with torch.random.fork_rng(devices=[]):
        generator = torch.manual_seed(7 if seeded else 2**40)
        assert (pickle.loads(dump_program(lambda: generator))() is generator) != seeded


SCRIPT = """
import dataclasses, multiprocessing, os, pickle, accgossip
@dataclasses.dataclass
class Point:
    x: int
def moved(point):
    return Point(point.x + 1)
def program(node):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(moved, [pickle.loads(pickle.dumps(Point(1)))]), os.environ["PYTHONPATH"]
if __name__ == "__main__":
    print(accgossip.spawn(program, "path:1", timeout=60) == {"0": (Point(2), os.environ["PYTHONPATH"])})
"""


def test_a_program_has_its_scripts_definitions_and_its_callers_pythonpath(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    caller = python(tmp_path / "script.py", env=os.environ | {"PYTHONPATH": str(ROOT)})
    assert caller.communicate(timeout=120) == ("True\n", "")


def test_a_programs_records_reach_the_callers_handlers_until_it_sets_up_its_own(caplog, capsys):
    caplog.set_level(logging.INFO, "trial")

    def program(node):
        log = logging.getLogger("trial.part")
        log.debug("too low")
        try:
            raise KeyError("column")
        except KeyError:
            log.info("step %d", 3, exc_info=True, extra={"shape": (2, 2)})
        logging.warning("at the root")
        logging.basicConfig(format="own %(message)s")
        log.info("handler")

    accgossip.spawn(program, "path:1")
    assert caplog.messages == ["node '0': step 3", "node '0': at the root"]
    assert "KeyError: 'column'" in caplog.text and caplog.records[0].shape == "(2, 2)"
    assert capsys.readouterr().err == "[0] own handler\n"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells that a process is stopped")
def test_a_stopped_worker_is_left_out_and_a_slow_one_is_waited_for():
    def program(node):
        if node.name == "0":
            os.kill(os.getpid(), signal.SIGSTOP)
        time.sleep(2.2)  # Longer than it takes to give up a stopped one.
        return "slow"

    with pytest.warns(GossipWarning, match="node '0' was stopped for longer than the failure time-out"):
        results = accgossip.spawn(program, "path:2", on_failure="continue", failure_timeout=0.5, timeout=60)
    assert results == {"1": "slow"}


def test_a_long_line_in_small_parts_takes_no_longer_than_many_lines(capsys):
    plan = plan_workers(generate("path:1"), LaunchOptions(), 0, "abort", None)

    def cpu_s(part):
        began_at = time.process_time()
        for _ in range(10_000):
            workers._print(0, "stdout", part)
        return time.process_time() - began_at

    with contextlib.closing(Workers(plan, "workers", own_process=False)) as workers:
        lines_s, line_s = cpu_s(b"a" * 19 + b"\n"), cpu_s(b"b" * 20)
    assert line_s < 5 * lines_s + 0.05
    assert capsys.readouterr().out == f"[0] {'a' * 19}\n" * 10_000 + f"[0] {'b' * 200_000}\n"
