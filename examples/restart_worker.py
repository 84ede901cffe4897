"""Run train_digits.py on four workers, kill one, and start it again once the others have gone on.

    python examples/restart_worker.py

torchrun stops a whole job when one worker dies. So here each process that torchrun starts is a small
supervisor, which runs the training script in a child and starts another if that one is killed.
"""

import importlib
import json
import multiprocessing
import os
import runpy
import subprocess
import sys
import time
from pathlib import Path

VICTIM, KILLED_AFTER, DOWN_S = "2", 200, 10.0
TRAINING = str(Path(__file__).with_name("train_digits.py"))
# The job must outlast the time for which the worker is down.
ARGUMENTS = ["--steps=1000", "--pause=0.02", "--failure-timeout=4"]


def train(output: int) -> None:
    os.dup2(output, sys.stdout.fileno())
    sys.argv = [TRAINING, *ARGUMENTS]
    runpy.run_path(TRAINING, run_name="__main__")


def run_worker(kill: bool) -> int:
    """Run the script and pass its lines on. Returns its exit code."""
    reading, writing = os.pipe()
    worker = multiprocessing.get_context("fork").Process(target=train, args=(writing,))
    worker.start()
    os.close(writing)
    with open(reading) as lines:
        for line in lines:
            print(line, end="", flush=True)
            if kill and json.loads(line)["step"] >= KILLED_AFTER:
                worker.kill()
    worker.join()
    return worker.exitcode


def supervise() -> int:
    for slow in ("torch._dynamo", "sklearn.datasets", "sklearn.model_selection"):
        importlib.import_module(slow)  # Once, so that a restart is quick.
    if os.environ["RANK"] == VICTIM:
        run_worker(kill=True)
        print(f"worker {VICTIM} was killed, and starts again in {DOWN_S:g} s", file=sys.stderr, flush=True)
        time.sleep(DOWN_S)
    return run_worker(kill=False)


if "RANK" in os.environ:
    sys.exit(supervise())
torchrun = [sys.executable, "-m", "torch.distributed.run", "--standalone", "--nproc-per-node=4"]
sys.exit(subprocess.run([*torchrun, __file__]).returncode)
