"""`peer --follow`, and the flags of `peer` for membership and tags, on real processes."""

import contextlib
import json
import os
import signal
import subprocess
import threading

import pytest

from accgossip import Node
from tests.commands import invoke
from tests.processes import finish, free_addresses, result_of, start, wait_until

pytestmark = pytest.mark.usefixtures("no_orphans")


class Follower:
    """A process, and the lines that it has printed so far."""

    def __init__(self, name, own, *flags):
        self.process = start("peer", name, "--listen", own, "--follow", *flags, stdin=subprocess.PIPE)
        self.out, self.err = [], []
        pipes = [(self.out, self.process.stdout), (self.err, self.process.stderr)]
        self._readers = [threading.Thread(target=lines.extend, args=[pipe]) for lines, pipe in pipes]
        for reader in self._readers:
            reader.start()

    def write(self, text):
        self.process.stdin.write(text)
        self.process.stdin.flush()

    def reaches(self, mean, pick=lambda line: line):
        wait_until(lambda: self.out and pick(json.loads(self.out[-1])) == pytest.approx(mean, abs=1e-9))

    def says(self, words):
        wait_until(lambda: words in "".join(self.err))

    def ends(self):
        code = self.process.wait(60)
        for reader in self._readers:
            reader.join()
        assert "Traceback" not in "".join(self.err), self.err
        return code

    def close(self):
        with self.process:
            self.process.kill()
            self.ends()


@pytest.fixture
def follower():
    with contextlib.ExitStack() as stack:
        yield lambda *arguments: stack.enter_context(contextlib.closing(Follower(*arguments)))


def test_two_pipelines_follow_their_mean_until_one_ends(follower):
    a, b = free_addresses(2)
    first = follower("a", a, f"--neighbor=b={b}")
    second = follower("b", b, f"--neighbor=a={a}", "--value", "[3, 30]", "--json")
    first.write("volts amps\n\n# a comment\n1 10\n")
    first.reaches([2, 20])
    first.write("[5, 50]\r\nnan 1\n7\n1,5\n")
    second.reaches([4, 40], lambda line: line["estimate"])
    second.reaches(0, lambda line: line["disagreement"])
    assert json.loads(second.out[-1])["members"] == ["a", "b"]
    first.says("line 8 of standard input")
    assert [line.split()[2] for line in first.err if "standard input" in line] == ["1", "6", "7", "8"]
    first.reaches([4, 40])
    first.process.stdin.close()
    assert first.ends() == 0
    second.reaches([3, 30], lambda line: line["estimate"])
    wait_until(lambda: json.loads(second.out[-1])["members"] == ["b"])
    assert all(line != before for before, line in zip(first.out, first.out[1:], strict=False))
    second.process.send_signal(signal.SIGTERM)
    assert second.ends() == 130


def test_a_new_member_is_printed_though_it_changes_no_number(follower):
    a, b = free_addresses(2)
    first = follower("a", a, "--accept-new", "--value", 1, "--json")
    with Node("b", b, {"a": a}) as node:
        with node.track(1):
            wait_until(lambda: first.out and json.loads(first.out[-1])["members"] == ["a", "b"])
        wait_until(lambda: json.loads(first.out[-1])["members"] == ["a"])


def test_a_neighbour_of_another_shape_is_reported_and_does_not_end_the_node(follower):
    a, b = free_addresses(2)
    first = follower("a", a, "--accept-new", "--value", 1, "--tracker", "heat", "--no-momentum")
    with Node("b", b, {"a": a}) as node:
        with node.track([1, 2], "heat"):
            first.says("(2,)")
        with node.track(5, "heat", momentum=False):
            first.reaches(3)


def alone(data, *flags):
    (own,) = free_addresses(1)
    process = start("peer", "a", "--listen", own, "--accept-new", "--follow", *flags, stdin=subprocess.PIPE)
    process.stdin.buffer.write(data)
    return finish(process)


@pytest.mark.parametrize(
    "data", ["1\r\n2.5\r\n".encode("utf-16"), "2.5".encode("utf-8-sig"), b"1\r\xff\xfe\r2.5\r"], ids=repr
)
def test_the_last_line_is_printed_before_the_end(data):
    done = alone(data)
    assert (done.returncode, done.stdout.split()[-1]) == (0, "2.5")


def test_input_with_no_value_is_an_error():
    done = alone(b"none\n")
    assert (done.returncode, done.stdout) == (2, "") and "ended without a value" in done.stderr


def test_a_closed_output_ends_the_node():
    (own,), (reading, writing) = free_addresses(1), os.pipe()
    os.close(reading)
    flags = ["--listen", own, "--accept-new", "--follow", "--value", 1]
    with start("peer", "a", *flags, stdin=subprocess.PIPE, stdout=writing) as process:
        os.close(writing)
        assert (process.wait(60), process.stderr.read()) == (1, "")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--follow --weight 2", "no --weight"),
        ("--follow --tag 1", "--tag is for one average"),
        ("--follow --on-failure abort", "always goes on"),
        ("--follow --interval 0", "--interval must be"),
        ("--value 1 --stay", "--stay needs --follow"),
        ("--value 1 --no-momentum", "--no-momentum needs --follow"),
    ],
)
def test_a_flag_that_cannot_apply_is_refused(flags, words):
    done = invoke("peer", "a", "--listen", "127.0.0.1:0", "--accept-new", *flags.split(), code=2)
    assert words in done.output


def test_one_average_with_a_tag_by_the_tree_without_a_missing_node():
    a, b, nobody = free_addresses(3)
    flags = [
        "--on-failure=continue",
        "--failure-timeout=2",
        "--method=tree",
        "--tag=7",
        "--json",
        "--value=1",
    ]
    with Node("b", b, {"a": a}, on_failure="continue", failure_timeout=60) as node:
        process = start("peer", "a", "--listen", a, f"--neighbor=b={b}", f"--neighbor=c={nobody}", *flags)
        assert node.average(3.0, tag=7, method="tree") == 2.0
        result = result_of(finish(process))
    assert (result["average"], result["members"]) == (2.0, ["a", "b"])


def test_the_method_of_a_measured_run_in_the_environment_is_not_read():
    flags = ["--listen", "127.0.0.1:0", "--accept-new", "--value", 4, "--failure-timeout", 0.1]
    done = invoke("peer", "a", *flags, env={"ACCGOSSIP_METHOD": "acc1"})
    assert (done.stdout, done.stderr) == ("4.0\n", "the average covers 'a'\n")
