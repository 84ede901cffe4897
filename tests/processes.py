"""Run the real command, wait on conditions, and find processes that were left behind."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "accgossip"]
MARK = "TEST_PROCESS_MARK"
"""An environment variable that every descendant of a test inherits, even after it is orphaned."""


def start(*arguments, env=None, **options):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        env={**os.environ, **(env or {})},
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options},
    )


def finish(process, timeout=90):
    """Wait for a process from `start`, and return it with its output."""
    out, err = process.communicate(timeout=timeout)
    assert "Traceback" not in (err or ""), err
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def command(*arguments, **options):
    return finish(start(*arguments, **options))


def result_of(finished, code=0):
    assert finished.returncode == code, finished.stderr
    return json.loads(finished.stdout)


def wait_until(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return found


def marked(mark):
    """The live processes that were started under this mark."""
    found = []
    for process in psutil.process_iter():
        try:
            if process.pid != os.getpid() and process.environ().get(MARK) == mark:
                found.append(process)
        except psutil.Error:
            pass
    return found


def free_addresses(count):
    """Loopback addresses for processes that must know each other's before they start.

    Their host is private to this test process, so a parallel test cannot take a port in between.
    """
    pid = os.getpid()
    host = f"127.{1 + (pid >> 16)}.{(pid >> 8) & 255}.{pid & 255}" if sys.platform == "linux" else "127.0.0.1"
    sockets = [socket.create_server((host, 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return [f"tcp://{host}:{port}" for port in ports]
