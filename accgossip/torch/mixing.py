"""One mix of a worker's tensors, which may run while the next gradient is computed."""

import weakref
from concurrent.futures import Future
from dataclasses import dataclass

import torch

from accgossip.methods.settings import flag, whole
from accgossip.node.embedded import Node
from accgossip.node.mix.calls import check_bits, check_rounds
from accgossip.node.training import Part, mix_parts, view_id
from accgossip.torch.diagnosis import SameGradients
from accgossip.torch.gradients import GradientTracking
from accgossip.torch.tensors import Named, Tensors, assign, widened

_LATE_SHARE = 0.75
"""The share of a mix's change that is added when every step is overlapped. The gradient and the mix then
both answer the same disagreement, and together with the momentum they overshoot: a ring of 32 diverged."""


@dataclass(frozen=True)
class MixSettings:
    """The arguments of `GossipOptimizer` that all workers must share. Raises InputError for a wrong one."""

    rounds: int
    momentum: bool
    gradient_tracking: bool
    bits: int | None
    every: int
    overlap: bool

    def __post_init__(self) -> None:
        for name in ("momentum", "gradient_tracking", "overlap"):
            object.__setattr__(self, name, flag(name, getattr(self, name)))
        object.__setattr__(self, "rounds", check_rounds(self.rounds))
        object.__setattr__(self, "bits", check_bits(self.bits))
        object.__setattr__(self, "every", whole("every", self.every, least=1))

    @property
    def gradient_momentum(self) -> bool:
        """It pays for its memory only where mixes are few, and on top of a late mix it can overshoot."""
        return self.momentum and self.every > 1 and not self.overlap

    def words(self) -> str:
        """Those that the node does not compare itself."""
        return f"gradient_tracking={self.gradient_tracking}, every={self.every}, overlap={self.overlap}"


class Mixing:
    """It mixes the tensors in place, and their gradients' estimates with them."""

    def __init__(
        self, node: Node, tensors: Tensors, tracking: GradientTracking, settings: MixSettings, timeout: float
    ) -> None:
        self._node: Node = weakref.proxy(node)  # This is kept for as long as the node lives.
        self.tensors, self._tracking = tensors, tracking
        self._settings, self._timeout = settings, timeout
        self._running: tuple[Future[list[Named]], Named, Named] | None = None
        """A late mix, with the tensors and the estimates as they were given to it."""
        self._remainders: Named = {}
        """What rounding to 16 bits has taken off a change that was added late."""
        self.same_gradients = SameGradients()

    def mix(self, late: bool) -> None:
        """With `late` it returns at once, and the program may change the tensors before `end`."""
        settings, parameters = self._settings, self.tensors.trainable()
        given, estimates = parameters | self.tensors.buffers(), {}
        if late:
            given = {name: each.detach().to(widened(each.dtype), copy=True) for name, each in given.items()}
        parts = [Part(given, settings.momentum)]
        if settings.gradient_tracking:
            view = view_id(self._node)
            estimates = self._tracking.begin_mix(parameters, view, settings.every)
            parts.append(Part(estimates, settings.gradient_momentum, reference=False, group=view))
        try:
            outcome = mix_parts(
                self._node,
                parts,
                rounds=settings.rounds,
                bits=settings.bits,
                settings=settings.words(),
                timeout=self._timeout,
                wait=not late,
            )
        except BaseException:
            self._tracking.end_mix(estimates)
            raise
        if late:
            self._running = outcome, given, estimates
        else:
            self._take(outcome, None, estimates)

    def end(self) -> None:
        """Wait for a late mix, if one is running, and add its change. It raises what that mix raised."""
        if self._running:
            (future, given, estimates), self._running = self._running, None
            try:
                results = future.result()  # The node ends every call within its time-out.
            except BaseException:
                future.cancel()
                self._tracking.end_mix(estimates)
                raise
            self._take(results, given, estimates)

    def _take(self, results: list[Named], given: Named | None, estimates: Named) -> None:
        mixed, mixed_estimates = results[0], results[1] if estimates else {}
        same = self.same_gradients.compare(self._node, estimates, mixed_estimates)
        self._tracking.end_mix(mixed_estimates)
        buffers = self.tensors.buffers()
        own = self.tensors.optimized() | buffers
        with torch.no_grad():
            if given is not None:
                mixed = self._with_changes_since(own, given, mixed)
            for name in buffers.keys() & mixed:
                if name.endswith("running_var"):  # Momentum overshoots, and a variance must stay positive.
                    mixed[name] = torch.where(mixed[name] > 0, mixed[name], own[name] / 2)
        assign(own, mixed)
        if same:
            self.same_gradients.warn()

    def _with_changes_since(self, own: Named, given: Named, mixed: Named) -> Named:
        share, values = _LATE_SHARE if self._settings.every == 1 else 1.0, {}
        for name, before in given.items():
            tensor = own.get(name)
            if tensor is None or tensor.shape != before.shape:  # The forward pass has resized a buffer.
                continue
            change = mixed[name].sub_(before).to(tensor.device)
            value = values[name] = torch.add(tensor, change, alpha=share, out=change)
            if value.dtype != tensor.dtype:
                value += self._remainders.get(name, 0.0)
                self._remainders[name] = value - value.to(tensor.dtype)
        return values
