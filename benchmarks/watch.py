"""What a viewer costs a run on the Intel lab network: one that only reads, and Chromium beside the run."""

import json
import subprocess
import sys
import urllib.request
from collections.abc import Callable

from benchmarks.measuring import INTEL_LAB, ROOT, Row, consensus_s, median_ratio, skip
from tests.browser import chromium

FLAGS = (INTEL_LAB, "--ticks", 30_000)
REPEATS = 5


def watched_s(view: Callable[[str], object]) -> float:
    """The seconds of gossip in a run whose address is given to `view`."""
    arguments = [sys.executable, "-m", "accgossip", "run", *map(str, FLAGS), "--json", "--watch=0"]
    pipe = subprocess.PIPE
    with subprocess.Popen(arguments, stdout=pipe, stderr=pipe, text=True, cwd=ROOT) as process:
        assert process.stderr
        view(process.stderr.readline().split()[-1])
        return float(json.loads(process.communicate(timeout=900)[0])["seconds"]["consensus"])


def read_all(url: str) -> None:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"{url}events", timeout=60) as stream:
        assert b'"completed"' in stream.read(), "the viewer did not see the run end"


def speed_ratio(view: Callable[[str], object]) -> float:
    return median_ratio(lambda _: consensus_s(*FLAGS), lambda _: watched_s(view), REPEATS)


def measure() -> list[Row]:
    if not INTEL_LAB.is_file():
        skip("the cost of watching, since ../shared/data/intel-lab is absent")
        return []
    rows = [("ticks/s, with a viewer that only reads / without, Intel lab", speed_ratio(read_all), "≥ 0.9")]
    if why := chromium.obstacle():
        skip(f"the cost of a browser, since {why}")
        return rows
    with chromium.start() as browser:
        ratio = speed_ratio(browser.get)
        assert browser.find_element("id", "count").text != "–", "the browser drew no sample"
    return [*rows, ("ticks/s, with Chromium on the same cores / without, Intel lab", ratio, "≥ 0.9")]
