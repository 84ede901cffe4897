"""Which of a worker's tensors are mixed at each step, and which stay as they are."""

from collections.abc import Iterator

import torch

from accgossip.errors import InputError

Named = dict[str, torch.Tensor]

_FLOATING = (torch.float16, torch.bfloat16, torch.float32, torch.float64)
_MASK_FROM = 1e30
"""A buffer that starts with a number this large, or infinite, is a constant mask and is not mixed."""


class Tensors:
    """The parameters of an optimizer and the state of its model, by names that all workers share.

    Attributes:
        trained: the names of the optimizer's parameters that are mixed. A parameter is among them from
            the first step at which it is trainable, so that its copies still meet if it is frozen again.
    """

    def __init__(self, optimizer: torch.optim.Optimizer, model: torch.nn.Module | None) -> None:
        self._optimizer = optimizer
        self._model = model if model is not None else torch.nn.Module()
        self._names = {id(each): name for name, each in self._model.named_parameters()}
        held = (*self._model.parameters(), *self._model.buffers(), *self.optimized().values())
        if any(map(torch.nn.parameter.is_lazy, held)):
            raise InputError("the model has lazy layers: pass one batch through it before it is wrapped")
        self._buffers = [name for name, buffer in self._saved_buffers() if _is_statistic(buffer)]
        # An optimizer that has nothing trainable must be one that needs no gradients.
        self.trained = {name for name, each in self.optimized().items() if each.requires_grad}
        self.trained = self.trained or set(self.optimized())

    def optimized(self) -> Named:
        """All that the optimizer holds."""
        parameters = (each for group in self._optimizer.param_groups for each in group["params"])
        return {self._names.get(id(each), f"parameter {k}"): each for k, each in enumerate(parameters)}

    def parameters(self) -> Named:
        """Those of the optimizer, and the model's other floating-point ones."""
        named = self._model.named_parameters()
        return {name: each for name, each in named if each.dtype in _FLOATING} | self.optimized()

    def trainable(self) -> Named:
        """The parameters that are mixed, with any that have become trainable since the last call."""
        held = self.optimized()
        self.trained.update(name for name, each in held.items() if each.requires_grad)
        return {name: each for name, each in held.items() if name in self.trained}

    def note_gradients(self) -> None:
        """Count as trainable a parameter whose gradient the program has set itself."""
        self.trained.update(name for name, each in self.optimized().items() if each.grad is not None)

    def buffers(self) -> Named:
        """The buffers that are mixed. A module may replace one, so each is looked up anew."""
        return {name: self._model.get_buffer(name) for name in self._buffers}

    def other_buffers(self) -> Named:
        """The dense buffers that a checkpoint holds and that are not mixed, such as counts and masks."""
        return {name: each for name, each in self._saved_buffers() if name not in self._buffers}

    def _saved_buffers(self) -> Iterator[tuple[str, torch.Tensor]]:
        # By identity, since wrappers such as activation checkpointing rename the keys of a state_dict.
        saved = set(map(id, self._model.state_dict(keep_vars=True).values()))
        for name, buffer in self._model.named_buffers():
            if id(buffer) in saved and _is_writable(buffer):
                yield name, buffer


def assign(tensors: Named, values: Named) -> None:
    """Write each value into the tensor of its name."""
    with torch.no_grad():
        for name, value in values.items():
            tensors[name].copy_(value)


def widened(dtype: torch.dtype) -> torch.dtype:
    """The type for sums of such numbers: at least float32."""
    return torch.promote_types(dtype, torch.float32)


def _is_writable(buffer: torch.Tensor) -> bool:
    if buffer.layout is not torch.strided or buffer.is_quantized:
        return False
    return all(stride or size <= 1 for size, stride in zip(buffer.shape, buffer.stride(), strict=True))


def _is_statistic(buffer: torch.Tensor) -> bool:
    return buffer.dtype in _FLOATING and (not buffer.numel() or buffer.abs().max().item() < _MASK_FROM)
