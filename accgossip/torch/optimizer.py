"""`GossipOptimizer`: a local step with corrected gradients, and then a mix."""

import inspect
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import torch

from accgossip.errors import GossipError, InputError
from accgossip.methods.settings import flag, number
from accgossip.node.embedded import Node
from accgossip.node.service import LONGEST_TIMEOUT_S
from accgossip.node.training import has_mixed, stop_mixing
from accgossip.torch.agreement import Agreement
from accgossip.torch.diagnosis import warn, warn_of_ddp
from accgossip.torch.gradients import GradientTracking
from accgossip.torch.mixing import Mixing, MixSettings
from accgossip.torch.tensors import Tensors
from accgossip.wire.failure import DEFAULT_JOIN_TIMEOUT_S

Closure = Callable[[], Any]


@dataclass
class _Progress:
    """What passes from one GossipOptimizer of a node to the next. It must not keep the node alive."""

    steps: int = 0
    since_mix: int = 0
    tracking: GradientTracking = field(default_factory=GradientTracking)
    mixing: Mixing | None = None
    """That of the latest, which alone may step."""


_progress: weakref.WeakKeyDictionary[Node, _Progress] = weakref.WeakKeyDictionary()


class GossipOptimizer(torch.optim.Optimizer):  # type: ignore[misc]
    """Wraps an optimizer, so that each `step` ends by mixing its parameters with the neighbours'.

    Making one waits for the other workers. In a new job, all then hold the first member's parameters. A
    worker that joins a running job takes a neighbour's instead. So load a checkpoint first, and wrap after.
    Call `finish` at the end, to give every worker the same model.

    The optimizer's own state, such as Adam's moments, stays local. `state_dict`, `load_state_dict`,
    `param_groups` and hooks are those of the wrapped optimizer, and a learning-rate scheduler may be given
    either. When a GradScaler skips a step, the worker still mixes.

    Args:
        optimizer: any torch optimizer. Its frozen parameters are not mixed.
        node: this worker's node.
        model: its floating-point buffers, such as BatchNorm's statistics, are mixed too, and errors give
            the names of its parameters.
        gradient_tracking: correct each gradient toward the mean of all workers' gradients. Without it, Adam
            and its kind find the wrong optimum when the workers' data differ. It doubles the bytes of a mix,
            and holds two more copies of the parameters.
        bits: send each number in 16, 8 or 4 bits. None sends the numbers as they are.
        every: mix once in this many steps.
        overlap: let `step` return while the mix runs, and add its change during the next `step`.
        rounds: as in `Node.mix`.
        momentum: as in `Node.mix`. It has nothing to do with the optimizer's own momentum.
        timeout: seconds to wait for the other workers: at the start, in each mix and in `finish`.

    Raises:
        InputError: an argument is wrong, the workers differ in their models' form or in any argument from
            `gradient_tracking` to `momentum`, or the first worker's model is not finite.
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
        gradient_tracking: bool = True,
        bits: int | None = None,
        every: int = 1,
        overlap: bool = False,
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
        self.optimizer, self.node = optimizer, node
        self._timeout = number("timeout", timeout, below=LONGEST_TIMEOUT_S)
        tracks = flag("gradient_tracking", gradient_tracking) and _can_track(optimizer)
        self._settings = MixSettings(rounds, momentum, tracks, bits, every, overlap)
        self._tensors = Tensors(optimizer, model)
        self._agreement = Agreement(node, self._tensors, self._timeout)
        self._progress = _progress.setdefault(node, _Progress())
        self._has_stepped = self._told_of_sparse = False
        self._start()

    def _start(self) -> None:
        progress, goes_on = self._progress, False
        if earlier := progress.mixing:
            earlier.end()
            goes_on = not set(earlier.tensors.optimized().values()).isdisjoint(
                self._tensors.optimized().values()
            )
        if not goes_on:
            progress.tracking, progress.since_mix = GradientTracking(), 0
        self._mixing = Mixing(self.node, self._tensors, progress.tracking, self._settings, self._timeout)
        is_new = not has_mixed(self.node)
        if is_new and (steps := self._agreement.join()) is not None:
            # The neighbours are waiting in the mix that ends their latest step, which this one repeats.
            progress.steps, progress.since_mix = max(steps - 1, 0), self._settings.every - 1
            is_new = not steps
        elif not goes_on:
            self._agreement.start()
        self._agreement.serve_joiners(lambda: progress.steps)
        if is_new:  # From here on, a worker that starts finds a running job.
            self._mix(late=False)
        progress.mixing = self._mixing

    @property
    def steps(self) -> int:
        """The steps that the job has made since it was launched. A worker that joins goes on from here."""
        return self._progress.steps

    @steps.setter
    def steps(self, steps: int) -> None:
        self._progress.steps = steps

    def step(self, closure: Closure | None = None) -> Any:
        """Take the wrapped optimizer's step, mix if that is due, and return the closure's loss.

        If mixing raises, as `Node.mix` may, the local step stands and the call counts. With `overlap`, the
        error comes from the next call. Afterwards each `grad` is this worker's own gradient again.
        """
        try:
            self._check_latest()
            if closure is None and _only_creates_state(self.optimizer):
                return self.optimizer.step()
            return self._step(closure)
        except BaseException:
            # GradScaler removes these only if `step` returns, and would multiply the next scale by this one.
            self.__dict__.pop("grad_scale", None)
            self.__dict__.pop("found_inf", None)
            raise

    def _step(self, closure: Closure | None) -> Any:
        progress, loss = self._progress, None
        late_errors: list[GossipError] = []

        def end_last_mix() -> None:
            try:
                self._mixing.end()
            except GossipError as error:
                late_errors.append(error)

        if vars(self).get("found_inf", False):
            end_last_mix()
        else:
            self._unscale(vars(self).get("grad_scale"))
            loss = self._local_step(closure, end_last_mix)
        progress.steps += 1
        progress.since_mix += 1
        if progress.since_mix >= self._settings.every:
            self._mix(late=self._settings.overlap)
        if late_errors:
            raise late_errors.pop()
        if not self._has_stepped:
            self._has_stepped = True
            if warn_of_ddp(self._tensors.optimized()):
                self._mixing.same_gradients.dismiss()
        return loss

    def _local_step(self, closure: Closure | None, end_last_mix: Callable[[], None]) -> Any:
        """The last mix ends once the gradient is there, which may be inside the optimizer's step."""
        own_gradients: dict[torch.Tensor, Any] = {}
        tracking, evaluations = self._progress.tracking, 0

        def correct() -> None:
            nonlocal evaluations
            end_last_mix()
            self._tensors.note_gradients()
            if self._settings.gradient_tracking:
                parameters = self._tensors.trainable()
                if not evaluations:
                    tracking.observe(parameters)
                for name, parameter in parameters.items():
                    self._tell_of_sparse(name, parameter.grad)
                    own_gradients[parameter], parameter.grad = (
                        parameter.grad,
                        tracking.corrected(name, parameter),
                    )
            evaluations += 1

        def restore() -> None:
            while own_gradients:
                parameter, gradient = own_gradients.popitem()
                parameter.grad = gradient

        def evaluate() -> Any:
            assert closure
            restore()
            loss = closure()
            correct()
            return loss

        try:
            if closure is None:
                correct()
                return self.optimizer.step()
            if _needs_closure(self.optimizer):  # It has read the parameters by the time it calls the closure.
                end_last_mix()
            return self.optimizer.step(evaluate)
        finally:
            restore()
            end_last_mix()

    def _mix(self, late: bool) -> None:
        self._progress.since_mix = 0
        self._mixing.mix(late)

    def finish(self, timeout: float | None = None) -> None:
        """Give every worker the same model: the mean of their parameters and floating-point buffers.

        Every worker must call it, and they may have made different numbers of steps. Those that still train
        go on without this one meanwhile. Integer buffers become the first member's, and masks that hold
        infinities stay as they are. Training may go on afterwards.

        Args:
            timeout: seconds to wait for the slowest worker. None is the optimizer's own `timeout`.

        Raises:
            InputError: a worker's parameters are not finite, or the models differ in form.
            NetworkError: as in `Node.average`.
        """
        self._check_latest()
        timeout_s = self._timeout if timeout is None else number("timeout", timeout, below=LONGEST_TIMEOUT_S)
        self._mixing.end()
        stop_mixing(self.node)
        self._progress.since_mix = 0
        self._progress.tracking.restart()
        self._agreement.finish(timeout_s)

    def _check_latest(self) -> None:
        if self._progress.mixing is not self._mixing:
            raise InputError(
                "a later GossipOptimizer has taken over this node, which mixes one set of parameters: "
                "give each optimizer a Node of its own"
            )

    def _tell_of_sparse(self, name: str, gradient: torch.Tensor | None) -> None:
        if gradient is not None and gradient.layout is not torch.strided and not self._told_of_sparse:
            self._told_of_sparse = True
            warn(
                f"GossipOptimizer does not track sparse gradients, such as that of {name!r}: those parameters"
                " are only mixed. If all gradients are sparse, gradient_tracking=False halves the bytes"
            )

    def _unscale(self, scale: torch.Tensor | None) -> None:
        if scale is not None:
            for parameter in self._tensors.optimized().values():
                if parameter.grad is not None:
                    parameter.grad.div_(scale.to(parameter.device))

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


def _needs_closure(optimizer: torch.optim.Optimizer) -> bool:
    closure = inspect.signature(type(optimizer).step).parameters.get("closure")
    return closure is not None and closure.default is closure.empty


def _can_track(optimizer: torch.optim.Optimizer) -> bool:
    if _needs_closure(optimizer):
        warn(
            f"GossipOptimizer does not track gradients for {type(optimizer).__name__}, which compares"
            " them with its closure's losses, so it only mixes. gradient_tracking=False silences this"
        )
        return False
    return True


def _only_creates_state(optimizer: torch.optim.Optimizer) -> bool:
    """Whether this is the step that torch.distributed.checkpoint takes, with no rate and zero gradients."""
    groups = optimizer.param_groups
    if optimizer.state or any(group.get("lr", 1) != 0 for group in groups):
        return False
    gradients = [each.grad for group in groups for each in group["params"] if each.grad is not None]
    return bool(gradients) and not any(each.layout is not torch.strided or each.any() for each in gradients)
