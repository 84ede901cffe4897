"""Train with Lightning and gossip, on synthetic data.

    pip install '.[torch,recipes]'
    torchrun --standalone --nproc-per-node 2 examples/train_lightning.py model.ckpt

Each worker has a Trainer for one device, so that Lightning adds no DistributedDataParallel. Lightning then
believes that it is alone, so the script shards the data and chooses who writes the checkpoint.
"""

import os
import sys

import lightning
import torch
from torch.utils.data import DataLoader, DistributedSampler, TensorDataset

import accgossip

rank, workers = int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])
node = accgossip.Node.from_env("cycle")


class Regression(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(4, 1)
        self.seen = set()

    def training_step(self, batch):
        numbers, x, y = batch
        self.seen.update(numbers.tolist())
        return torch.nn.functional.mse_loss(self.layer(x), y)

    def configure_optimizers(self):
        return accgossip.torch.GossipOptimizer(torch.optim.AdamW(self.parameters(), lr=0.1), node, self)


x = torch.randn(256, 4, generator=torch.Generator().manual_seed(0))
data = TensorDataset(torch.arange(len(x)), x, x.sum(1, keepdim=True))
loader = DataLoader(data, batch_size=8, sampler=DistributedSampler(data, workers, rank, shuffle=False))

model = Regression()
trainer = lightning.Trainer(
    devices=[int(os.environ["LOCAL_RANK"])] if torch.cuda.is_available() else 1,
    max_epochs=8,
    enable_checkpointing=False,  # Or every worker would write the same file.
    logger=False,
    enable_progress_bar=False,
    enable_model_summary=False,
)
trainer.fit(model, loader)
trainer.optimizers[0].finish()
if rank == 0:
    trainer.save_checkpoint(sys.argv[1])
print(f"worker {rank} saw {len(model.seen)} rows; weights {model.layer.weight[0].tolist()}\n", end="")
node.close()
