"""One method's run to 95% accuracy on scikit-learn's digits, with a worker process on each host.

The network has two hidden layers of 1,000 units, which makes a million parameters, and the optimizer is
AdamW. All workers start from the same model, and the clock starts once all are connected. They save their
models after each exchange. About every eighth step they and the clock pause while those are tested. The
result is the time of the first saved step at which the workers' own models are 95% right on average.
"""

import itertools
import math
import os
import signal
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.namespaces import Host, bytes_sent
from benchmarks.training_digits import Digits
from benchmarks.training_workers import process_context

WORKERS, MEGABITS, WIDTH, ACCURACY = 8, 100, 1000, 0.95
LONGEST_S = 25.0
VICTIM, KILLED_AT = 3, 5
"""This worker is killed before that step."""
_CORES = 2
_PATIENCE_S = 120
_PAUSE_EVERY = 8


class Race(NamedTuple):
    method: str
    """A function in `training_peers`."""
    settings: dict[str, Any]
    """The learning `rate`, each worker's `batch`, and that function's arguments."""
    by_label: bool
    seed: int
    kill: bool = False
    longest_s: float = LONGEST_S
    estimate: bool = False
    """In place of the clock, add the time that the work needs on two cores and the bytes on the link."""

    def saves(self, step: int) -> bool:
        """Whether an exchange has just taken effect."""
        return (step - self.settings.get("overlap", False)) % self.settings.get("every", 1) == 0

    def pauses(self, step: int) -> bool:
        return self.saves(step) and (step - self.settings.get("overlap", False)) % _PAUSE_EVERY == 0

    def tested(self) -> list[int]:
        """The peers' workers all have the same model."""
        living = [rank for rank in range(WORKERS) if not (self.kill and rank == VICTIM)]
        return living if self.method == "gossip" else living[:1]

    def clock(self) -> float:
        if self.estimate:
            return time.process_time() * WORKERS / _CORES + 8 * bytes_sent() / (MEGABITS * 1e6)
        return time.monotonic()


class Outcome(NamedTuple):
    seconds: float
    """Infinite if the accuracy was not reached."""
    steps: int
    accuracy: float


def _wait(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"the run made no progress for {_PATIENCE_S} s")
        time.sleep(0.005)


def _enter(host: Host, log: str) -> None:
    host.enter()
    with open(log, "w") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)


def _work(race: Race, digits: Digits, hosts: list[Host], rank: int, folder: str, start: Any) -> None:
    import torch

    from benchmarks import training_peers

    _enter(hosts[rank], f"{folder}/log-{rank}")
    torch.set_num_threads(1)
    torch.manual_seed(race.seed)
    linear, relu = torch.nn.Linear, torch.nn.ReLU()
    model = torch.nn.Sequential(linear(64, WIDTH), relu, linear(WIDTH, WIDTH), relu, linear(WIDTH, 10))
    options, place = dict(race.settings), training_peers.Place(rank, [each.address for each in hosts], folder)
    plain, size = torch.optim.AdamW(model.parameters(), options.pop("rate"), fused=True), options.pop("batch")
    called, optimizer = getattr(training_peers, race.method)(place, model, plain, **options)
    images, labels = torch.from_numpy(digits.images), torch.from_numpy(digits.labels)
    shard, random = digits.shard(rank, WORKERS, race.by_label), np.random.default_rng([race.seed, rank])
    start.wait(_PATIENCE_S)
    began_at, step = race.clock(), 0
    while race.clock() < began_at + race.longest_s:
        step += 1
        if race.kill and (rank, step) == (VICTIM, KILLED_AT):
            os.kill(os.getpid(), signal.SIGKILL)
        batch = random.permutation(shard)[:size]
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(called(images[batch]), labels[batch]).backward()
        optimizer.step()
        if race.saves(step) and rank in race.tested():
            with open(f"{folder}/{rank}", "wb") as file:
                for array in (race.clock() - began_at, *(each.detach() for each in model.parameters())):
                    np.save(file, array)
            os.rename(file.name, f"{folder}/{rank}-{step}")
        if race.pauses(step):
            go_on = Path(folder, f"go-on-{step}")
            _wait(go_on.is_symlink)
            began_at = race.clock() - float(os.readlink(go_on))
    Path(folder, "out of time").touch()


def _coordinate(switch: Host, folder: str) -> None:
    from benchmarks import training_peers

    _enter(switch, f"{folder}/log-lighthouse")
    training_peers.serve_lighthouse(WORKERS)


def _seconds(path: Path) -> float:
    return float(np.load(path))  # It reads only the first array.


def _accuracy(path: Path, digits: Digits) -> float:
    with path.open("rb") as file:
        np.load(file)
        scores = digits.test_images
        for layer in range(3):
            scores = (np.maximum(scores, 0) if layer else scores) @ np.load(file).T + np.load(file)
    return float((scores.argmax(axis=1) == digits.test_labels).mean())


def _watch(race: Race, digits: Digits, folder: Path, workers: list[Any]) -> Outcome:
    """It gives up when a worker that is tested has ended."""
    from threadpoolctl import threadpool_limits

    def paths(step: int) -> list[Path]:
        return [folder / f"{rank}-{step}" for rank in race.tested()]

    def paused() -> bool:
        return all(map(Path.exists, paths(pause))) or not all(workers[k].is_alive() for k in race.tested())

    best, step = 0.0, 0
    with threadpool_limits(1):  # Idle threads of BLAS would spin while the clock runs.
        while True:
            step = next(filter(race.saves, itertools.count(step + 1)))
            pause = next(filter(race.pauses, itertools.count(step)))
            _wait(paused)
            if not all(map(Path.exists, paths(step))):
                return Outcome(math.inf, step, best)
            seconds = max(map(_seconds, paths(step)))
            accuracy = float(np.mean([_accuracy(path, digits) for path in paths(step)]))
            if accuracy >= ACCURACY:
                return Outcome(seconds, step, accuracy)
            best = max(best, accuracy)
            for path in paths(step):
                path.unlink()
            if step == pause:  # All clocks go on from the slowest worker's.
                os.symlink(str(seconds), folder / f"go-on-{step}")


def run(race: Race, digits: Digits, switch: Host, hosts: list[Host]) -> Outcome:
    """Raises RuntimeError if the workers fail, other than by the loss of the one that is killed."""
    context = process_context()
    start = context.Barrier(WORKERS)
    with tempfile.TemporaryDirectory() as folder:
        processes = [
            context.Process(target=_work, args=(race, digits, hosts, rank, folder, start))
            for rank in range(WORKERS)
        ]
        if race.method == "diloco":
            processes.append(context.Process(target=_coordinate, args=(switch, folder)))
        for each in processes:
            each.start()
        try:
            outcome = _watch(race, digits, Path(folder), processes)
            killed = race.kill and processes[VICTIM].exitcode == -signal.SIGKILL
            if outcome.seconds == math.inf and not killed and not Path(folder, "out of time").exists():
                raise RuntimeError("".join(log.read_text() for log in sorted(Path(folder).glob("log-*"))))
            return outcome
        finally:
            for each in processes:
                each.kill()
            for each in processes:
                each.join()
