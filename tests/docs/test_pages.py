"""The code in the README, the tutorial and the longer example runs as it stands, and prints what they say."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.processes import ROOT, free_addresses

pytestmark = pytest.mark.usefixtures("no_orphans")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)


def start(kind, code, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [sys.executable, "-c", code] if kind == "python" else ["bash", "-ec", code]
    environment = os.environ | {"PATH": path, "PYTHONPATH": str(ROOT)}
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)


def output(process):
    try:
        printed = process.communicate(timeout=240)[0]
    finally:
        process.kill()
    assert process.returncode == 0, process.args[-1]
    return printed


@pytest.mark.parametrize(("page", "shown"), [("README.md", 1), ("docs/tutorial.md", 2)])
def test_a_page_runs_and_prints_what_it_shows(page, shown, tmp_path):
    ports = [address.rpartition(":")[2] for address in free_addresses(2)]
    running, printed, compared = [], [], 0
    for kind, code in blocks(page):
        if kind == "text":
            assert printed and all(each == code for each in printed)
            compared += 1
            continue
        if kind == "sh":  # CI itself runs make, pip and Compose.
            code = re.sub(r"(?m)^(make|pip|docker) .*\n", "", code).replace("0.0.0.0", "127.0.0.1")
        running.append(start(kind, code.replace("7001", ports[0]).replace("7002", ports[1]), tmp_path))
        if not code.startswith("# On the first machine"):
            printed, running = [output(each) for each in running], []
    assert compared == shown


def test_gradient_tracking_ends_at_the_optimum_of_one_process(tmp_path):
    code = (ROOT / "examples" / "gradient_tracking.py").read_text("utf-8")
    errors = re.findall(r"ends within (\S+)", output(start("python", code, tmp_path)))
    assert len(errors) == 2 and max(map(float, errors)) < 2e-5
    assert (tmp_path / "gradient_tracking.png").stat().st_size > 10_000
