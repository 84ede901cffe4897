"""Train a small neural network on scikit-learn's digits, with each worker seeing only a few of the labels.

    pip install '.[torch]' scikit-learn
    torchrun --standalone --nproc-per-node 4 examples/train_digits.py

mpirun and srun start it too. Only the four marked lines differ from a script for one process, apart from
the choice of each worker's share of the data.
"""

import argparse
import json
import os
import time

import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

import accgossip

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--steps", type=int, default=600)
parser.add_argument("--topology", default="cycle")
parser.add_argument(
    "--failure-timeout", type=float, default=10.0, help="seconds before a worker counts as dead"
)
parser.add_argument(
    "--pause", type=float, default=0.0, help="seconds added to each step, as by a larger model"
)
arguments = parser.parse_args()

images, labels = load_digits(return_X_y=True)
parts = train_test_split(images.astype("float32") / 16, labels, random_state=0, stratify=labels)
train_x, test_x, train_y, test_y = map(torch.from_numpy, parts)

model = torch.nn.Sequential(torch.nn.Linear(64, 64), torch.nn.ReLU(), torch.nn.Linear(64, 10))
optimizer = torch.optim.AdamW(model.parameters(), lr=0.005)

options = {"on_failure": "continue", "failure_timeout": arguments.failure_timeout}
node = accgossip.Node.from_env(arguments.topology, **options)  # 1
optimizer = accgossip.torch.GossipOptimizer(optimizer, node, model)  # 2

sizes = ("WORLD_SIZE", "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_NTASKS")
workers = int(next(os.environ[name] for name in sizes if name in os.environ))
share = train_y.argsort(stable=True).tensor_split(workers)[int(node.name)]


def report(**facts):
    accuracy = (model(test_x).argmax(1) == test_y).float().mean().item()
    line = {"worker": node.name, "step": optimizer.steps, "accuracy": round(accuracy, 3), **facts}
    print(json.dumps(line) + "\n", end="", flush=True)  # One write, so that the workers' lines stay whole.


report(labels=train_y[share].unique().tolist())
while optimizer.steps < arguments.steps:  # 3: a worker that is restarted takes up the job's step.
    batch = share[torch.randint(len(share), (32,))]
    optimizer.zero_grad()
    torch.nn.functional.cross_entropy(model(train_x[batch]), train_y[batch]).backward()
    time.sleep(arguments.pause)
    optimizer.step()
    if optimizer.steps % 100 == 0 or optimizer.steps == arguments.steps:
        report(mixed_with=[name for name in node.last.members if name != node.name])
optimizer.finish()  # 4
report(finished=True)
node.close()
