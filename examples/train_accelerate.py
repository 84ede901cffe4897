"""Train with Accelerate and gossip, on synthetic data.

    pip install '.[torch,recipes]'
    torchrun --standalone --nproc-per-node 2 examples/train_accelerate.py model.pt

Accelerate shards the data, and handles the device, mixed precision and accumulation. The model must not go
through `prepare`, which would wrap it in DistributedDataParallel.
"""

import sys

import torch
from accelerate import Accelerator
from torch.utils.data import DataLoader, TensorDataset

import accgossip

accelerator = Accelerator(cpu=not torch.cuda.is_available(), gradient_accumulation_steps=2)
node = accgossip.Node.from_env("cycle")

x = torch.randn(256, 4, generator=torch.Generator().manual_seed(0))
data = TensorDataset(torch.arange(len(x)), x, x.sum(1, keepdim=True))

# `evaluation_mode` only leaves out the wrapper. The model still trains.
model = accelerator.prepare_model(torch.nn.Linear(4, 1), evaluation_mode=True)
gossip = accgossip.torch.GossipOptimizer(torch.optim.AdamW(model.parameters(), lr=0.1), node, model)
optimizer, loader = accelerator.prepare(gossip, DataLoader(data, batch_size=4))

seen = set()
for _ in range(8):
    for numbers, inputs, targets in loader:
        seen.update(numbers.tolist())
        with accelerator.accumulate(model):
            accelerator.backward(torch.nn.functional.mse_loss(model(inputs), targets))
            optimizer.step()
            optimizer.zero_grad()

gossip.finish()
accelerator.save(model.state_dict(), sys.argv[1])  # Only the main process writes.
print(f"worker {node.name} saw {len(seen)} rows; weights {model.weight[0].tolist()}\n", end="")
node.close()
accelerator.end_training()
