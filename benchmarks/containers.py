"""What CURVE and containers cost: the gossip's time against a local tcp run with no key."""

import contextlib
import tempfile
import time
from pathlib import Path
from statistics import median

import zmq

from accgossip.coordinator.options import RunOptions
from accgossip.jobs.run import Job, Reading, prepare
from accgossip.launch.deploy.folder import write_deployment
from accgossip.launch.deploy.record import Deployment
from accgossip.launch.local import LaunchOptions, launch
from accgossip.methods.settings import Settings
from benchmarks.measuring import Row, skip
from tests.containers import images
from tests.containers.engine import Project, compose_commands, engine_answers

TOPOLOGY = "cycle:8"
TICKS = 20_000
REPEATS = 3


def local_s(job: Job, secret: bytes | None) -> float:
    result = launch(
        job.plan, job.values.array, job.values.columns, RunOptions(), LaunchOptions("tcp", secret=secret)
    )
    assert result.status == "completed", result.reason
    return result.seconds["consensus"]


def containers_s(job: Job, folder: Path) -> tuple[float, float]:
    """The seconds of gossip, and of the whole `up`."""
    deployment = Deployment(job.plan, job.values.columns)
    write_deployment(folder, deployment, job.values.array, RunOptions(), swarm=False, force=False)
    newest = next(iter(compose_commands().values()))
    with contextlib.closing(Project(folder, newest, ACCGOSSIP_IMAGE=images.IMAGE)) as project:
        began = time.monotonic()
        project.compose("up")
        whole_s, result = time.monotonic() - began, project.result()
    assert result["status"] == "completed", result["reason"]
    return result["seconds"]["consensus"], whole_s


def obstacle() -> str | None:
    if not engine_answers():
        return "no Docker engine answers"
    return images.obstacle() if compose_commands() else "Compose is not installed"


def measure() -> list[Row]:
    """The image is kept, so that the next call need not build it."""
    job = prepare(TOPOLOGY, Reading(), Settings(ticks=TICKS), print)
    secret = zmq.curve_keypair()[1]
    pairs = [(local_s(job, None), local_s(job, secret)) for _ in range(REPEATS)]
    plain_s, curve_s = map(median, zip(*pairs, strict=True))
    rows = [(f"gossip time, CURVE / tcp, {TOPOLOGY}", curve_s / plain_s, "")]
    if reason := obstacle():
        skip(f"the cost of containers, since {reason}")
        return rows
    with tempfile.TemporaryDirectory() as scratch:
        images.build(images.clone(Path(scratch)))
        runs = [containers_s(job, Path(scratch, f"deployment-{k}")) for k in range(REPEATS)]
    gossip_s, whole_s = map(median, zip(*runs, strict=True))
    return [
        *rows,
        (f"gossip time, containers with CURVE / tcp, {TOPOLOGY}", gossip_s / plain_s, ""),
        (f"gossip time, containers with CURVE / CURVE, {TOPOLOGY}", gossip_s / curve_s, ""),
        (f"time of `up` / its gossip, {TICKS:,} ticks", whole_s / gossip_s, ""),
    ]
