"""`GossipOptimizer`: a local step, and then `Node.mix` on the parameters."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import torch

from accgossip.errors import InputError
from accgossip.node.embedded import Node
from accgossip.node.mix import Mixer
from accgossip.wire.failure import DEFAULT_JOIN_TIMEOUT_S

_MASK_FROM = 1e30
"""A buffer that starts with a number this large, or infinite, is a constant mask and is not mixed."""


@dataclass
class _Wrapped:
    steps: int
    tensors: list[weakref.ref[Any]]


_latest: weakref.WeakKeyDictionary[Node, _Wrapped] = weakref.WeakKeyDictionary()
"""What each node's latest GossipOptimizer has done. Only that one may step."""


class GossipOptimizer(torch.optim.Optimizer):  # type: ignore[misc]
    """Wraps an optimizer, so that each `step` ends by mixing its parameters with the neighbours'.

    Making one waits for the other workers. In a new job, all then hold the first member's parameters. A
    worker that joins a running job takes a neighbour's instead. So load a checkpoint first, and wrap after.

    The optimizer's own state, such as Adam's moments, stays local. `state_dict`, `load_state_dict`,
    `param_groups` and hooks are those of the wrapped optimizer, and a learning-rate scheduler may be given
    either. When a GradScaler skips a step, the worker still mixes.

    Args:
        optimizer: any torch optimizer.
        node: this worker's node.
        model: its floating-point buffers, such as BatchNorm's statistics, are mixed too, and errors give
            the names of its parameters.
        rounds: as in `Node.mix`.
        momentum: as in `Node.mix`. It has nothing to do with the optimizer's own momentum.
        timeout: seconds to wait for the other workers, at the start and in each step.

    Attributes:
        steps: the steps that the job has made since it was launched, which is where a worker that joins
            should take up its loop.

    Raises:
        InputError: an argument is wrong, the workers' models differ in form, or the first is not finite.
        NetworkError: as in `Node.mix`.
    """

    _step_supports_amp_scaling = True
    """So GradScaler always calls `step`, and sets `found_inf` and `grad_scale` for it."""

    def __init__(
        self,
        optimizer: torch.optim.Optimizer,
        node: Node,
        model: torch.nn.Module | None = None,
        *,
        rounds: int = 1,
        momentum: bool = True,
        timeout: float = DEFAULT_JOIN_TIMEOUT_S,
    ) -> None:
        # The base class is not initialised, since all of its state is the wrapped optimizer's.
        if not isinstance(optimizer, torch.optim.Optimizer) or isinstance(optimizer, GossipOptimizer):
            raise InputError(f"optimizer must be a plain torch optimizer, not {type(optimizer).__name__}")
        if not isinstance(node, Node):
            raise InputError(f"node must be an accgossip.Node, not {type(node).__name__}")
        if not isinstance(model, torch.nn.Module | None):
            raise InputError(f"model must be a torch.nn.Module, not {type(model).__name__}")
        self.optimizer, self.node, self.steps = optimizer, node, 0
        self._model, self._options, self._timeout = model, (rounds, momentum), timeout
        self._names = {id(each): name for name, each in model.named_parameters()} if model is not None else {}
        self._buffer_names = _mixed_buffers(model) if model is not None else []
        earlier = _latest.get(node)
        self._start(earlier)
        self._wrapped = _latest[node] = _Wrapped(self.steps, [*map(weakref.ref, self._tensors().values())])

    def _start(self, earlier: _Wrapped | None) -> None:
        own = self._tensors()
        if any(map(torch.nn.parameter.is_lazy, own.values())):
            raise InputError("the model has lazy layers: pass one batch through it before it is wrapped")
        if self.node._runner.peer.service(Mixer).has_mixed:
            self.steps = earlier.steps if earlier else 0
            if not earlier or {id(each()) for each in earlier.tensors}.isdisjoint(map(id, own.values())):
                self._take_first_model()
            return
        taken, step = self.node.catch_up(own, self._timeout)
        if taken is own:
            self._take_first_model()
            self._mix()  # From here on, a worker that starts finds a running job.
        else:
            _assign(own, taken)
            self.steps = max(step - 1, 0)

    def _take_first_model(self) -> None:
        """With its frozen parameters, which are never mixed."""
        node, named = self.node, self._model.named_parameters() if self._model is not None else ()
        own = {name: each for name, each in named if each.is_floating_point()} | self._tensors()
        node.average(0.0, timeout=self._timeout, method="tree")
        first = node.last is not None and node.last.members[0] == node.name
        _assign(own, node.average(own, float(first), timeout=self._timeout, method="tree"))

    def _tensors(self) -> dict[str, Any]:
        parameters = (each for group in self.optimizer.param_groups for each in group["params"])
        tensors = {self._names.get(id(each), f"parameter {k}"): each for k, each in enumerate(parameters)}
        if self._model is not None:
            tensors |= {name: self._model.get_buffer(name) for name in self._buffer_names}
        return tensors

    def _mix(self) -> None:
        own = self._tensors()
        mixed = self.node.mix(own, *self._options, self._timeout)
        for name in self._buffer_names:
            if name.endswith("running_var"):  # Momentum overshoots, and a variance must stay positive.
                mixed[name] = torch.where(mixed[name] > 0, mixed[name], own[name] / 2)
        _assign(own, mixed)

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Take the wrapped optimizer's step, mix, and return the closure's loss.

        If mixing raises, as `Node.mix` may, the local step stands and the call counts.
        """
        if _latest[self.node] is not self._wrapped:
            raise InputError(
                "a later GossipOptimizer has taken over this node, which mixes one set of parameters: "
                "give each optimizer a Node of its own"
            )
        loss = None
        if not getattr(self, "found_inf", False):
            self._unscale(getattr(self, "grad_scale", None))
            loss = self.optimizer.step() if closure is None else self.optimizer.step(closure)
        self.steps = self._wrapped.steps = self.steps + 1
        self._mix()
        return loss

    def _unscale(self, scale: torch.Tensor | None) -> None:
        for group in self.optimizer.param_groups if scale is not None else ():
            for parameter in group["params"]:
                if parameter.grad is not None:
                    parameter.grad.div_(scale.to(parameter.device))  # type: ignore[union-attr,unused-ignore]

    def zero_grad(self, *arguments: Any, **options: Any) -> None:
        """That of the wrapped optimizer."""
        self.optimizer.zero_grad(*arguments, **options)

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        """That of the wrapped optimizer. Every worker must add the group before the same step."""
        self.optimizer.add_param_group(param_group)

    def state_dict(self) -> Any:
        """That of the wrapped optimizer, so a checkpoint also loads without accgossip."""
        return self.optimizer.state_dict()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """That of the wrapped optimizer."""
        self.optimizer.load_state_dict(state_dict)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "optimizer"), name)

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        raise TypeError("a GossipOptimizer holds a network node: save its state_dict() instead")

    def __repr__(self) -> str:
        return f"GossipOptimizer({self.optimizer!r}, node={self.node.name!r})"


def _assign(tensors: dict[str, Any], values: dict[str, Any]) -> None:
    with torch.no_grad():
        for name, tensor in tensors.items():
            tensor.copy_(values[name])


def _mixed_buffers(model: torch.nn.Module) -> list[str]:
    saved = model.state_dict()
    return [
        name
        for name, buffer in model.named_buffers()
        if name in saved and buffer.is_floating_point()
        if torch.nn.parameter.is_lazy(buffer) or bool((buffer.double().abs() < _MASK_FROM).all())
    ]
