"""`accgossip spawn`, on real processes."""

import json
import os
import signal
import sys

import psutil
import pytest

from tests.commands import invoke
from tests.processes import ROOT, command, finish, start, wait_until

pytestmark = pytest.mark.usefixtures("no_orphans")


def test_every_line_is_whole_and_labelled():
    script = r'seq 30000; printf "a\377"; sleep 0.1; printf "$RANK/$WORLD_SIZE"; echo oh >&2; sleep 1000 &'
    finished = command("spawn", "path:2", "--", "sh", "-c", script)
    assert finished.returncode == 0 and sorted(finished.stderr.splitlines()) == ["[0] oh", "[1] oh"]
    for name in "01":
        lines = [line[4:] for line in finished.stdout.splitlines() if line.startswith(f"[{name}] ")]
        assert lines == [*map(str, range(1, 30001)), f"a\\xff{name}/2"]


WORKER = """
import os, sys, accgossip
node = accgossip.Node.from_env("star")
x, step = node.catch_up(0.0)
returned = os.path.exists(sys.argv[1]) and node.name == "b"
print("caught up" if step else "began")
while x < 1:
    x = node.mix(x + 1e9 * returned)
    if node.name == "b" and not returned:
        open(sys.argv[1], "w").close()
        os.kill(os.getpid(), 9)
"""


@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_a_killed_worker_is_started_again_and_rejoins(tmp_path, transport):
    (tmp_path / "links.txt").write_text("a b\n")
    flags = "--restart", "--transport", transport
    finished = command(
        "spawn", tmp_path / "links.txt", *flags, "--", sys.executable, "-c", WORKER, tmp_path / "died"
    )
    assert finished.returncode == 0, finished.stderr
    assert sorted(finished.stdout.splitlines()) == ["[a] began", "[b] began", "[b] caught up"]
    assert finished.stderr == "node 'b' was killed by signal 9; restart 1 of at most 3\n"


def test_restarts_are_bounded_and_the_others_go_on():
    finished = command("spawn", "path:2", "--max-restarts", 1, "--", "sh", "-c", "echo ran; exit $RANK")
    assert sorted(finished.stdout.splitlines()) == ["[0] ran", "[1] ran", "[1] ran"]
    assert finished.returncode == 3 and finished.stderr.endswith("error: the command failed on '1'\n")


# `timeout` leaves the process group.
SAVING = 'trap "echo saved; exit" TERM; timeout 1000 sh -c "echo $$; sleep 1000" & wait'


def test_a_failure_stops_the_others_which_may_save_their_work():
    process = start("spawn", "path:2", "--", "sh", "-c", SAVING)
    pids = dict(process.stdout.readline().split() for _ in range(2))
    os.kill(int(pids["[1]"]), signal.SIGKILL)
    finished = finish(process)
    assert (finished.returncode, finished.stdout) == (3, "[0] saved\n")
    assert "node '1' was killed by signal 9" in finished.stderr


@pytest.mark.parametrize(
    ("victim", "number", "code", "printed"),
    [("command", signal.SIGINT, 130, "[0] saved\n"), ("command", 9, -9, ""), ("supervisor", 9, 3, "")],
)
def test_no_end_leaves_a_process(victim, number, code, printed, no_orphans):
    process = start("spawn", "path:1", "--", "sh", "-c", SAVING)
    worker = psutil.Process(int(process.stdout.readline().split()[1]))
    (process if victim == "command" else worker.parent().parent()).send_signal(number)
    finished = finish(process)
    assert (finished.returncode, finished.stdout) == (code, printed)
    assert ("the parent of the workers was killed" in finished.stderr) == (victim == "supervisor")
    wait_until(lambda: not no_orphans())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells that a process is stopped")
def test_a_stopped_command_fails_once_the_others_have_ended():
    script = '[ "$RANK" = 0 ] || kill -STOP $$'
    finished = command("spawn", "path:2", "--failure-timeout", 0.5, "--", "sh", "-c", script)
    assert finished.returncode == 3 and finished.stderr.startswith("node '1' was stopped for longer")


def test_a_reader_that_goes_away_ends_the_workers():
    with start("spawn", "path:2", "--", "yes") as process:
        assert process.stdout.readline().endswith("] y\n")
        process.stdout.close()
        assert process.wait(timeout=60) and process.stderr.read() == ""


def test_a_command_that_cannot_start_is_bad_input(tmp_path):
    assert "no program 'absent-program'" in invoke("spawn", "path:2", "--", "absent-program", code=2).output
    (script := tmp_path / "script").write_text("#!/absent/interpreter\n")
    script.chmod(0o755)
    finished = command("spawn", "path:2", "--", script)
    assert finished.returncode == 2
    assert f"cannot start {str(script)!r}: No such file or directory" in finished.stderr


@pytest.mark.torch
def test_a_killed_training_worker_comes_back_with_its_neighbours_model():
    training = (
        sys.executable,
        ROOT / "examples" / "train_digits.py",
        "--steps=1000000",
        "--failure-timeout=10",
    )
    process = start("spawn", "cycle:3", "--restart", "--", *training)
    lines = (json.loads(line[4:]) for line in process.stdout)
    try:
        next(line for line in lines if line["worker"] == "2" and line["step"] >= 200)
        descendants = psutil.Process(process.pid).children(recursive=True)
        next(each for each in descendants if each.environ().get("RANK") == "2").kill()
        returned = next(line for line in lines if line["worker"] == "2" and "labels" in line)
    finally:
        process.terminate()
        process.communicate(timeout=60)
    assert returned["step"] > 200 and returned["accuracy"] > 0.6
