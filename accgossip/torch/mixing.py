"""One mix of a worker's tensors, which may run while the next gradient is computed."""

import weakref
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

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

    def words(self) -> str:
        """Those that the node does not compare itself."""
        return f"gradient_tracking={self.gradient_tracking}, every={self.every}, overlap={self.overlap}"


@dataclass
class _Running:
    future: Future[list[Any]]
    given: Named
    estimates: Named
    late: bool


class Mixing:
    """`begin` starts a mix, and `end` waits for it and changes the tensors."""

    def __init__(
        self, node: Node, tensors: Tensors, tracking: GradientTracking, settings: MixSettings, timeout: float
    ) -> None:
        self._node: Node = weakref.proxy(node)  # This is kept for as long as the node lives.
        self.tensors, self._tracking = tensors, tracking
        self._settings, self._timeout = settings, timeout
        self._running: _Running | None = None
        self._remainders: Named = {}
        """What rounding to 16 bits has taken off a change that was added late."""
        self.same_gradients = SameGradients()

    def begin(self, late: bool) -> None:
        """With `late`, the program may change the tensors before `end`."""
        settings, parameters = self._settings, self.tensors.trainable()
        given, estimates = parameters | self.tensors.buffers(), {}
        if late:
            given = {name: each.detach().to(widened(each.dtype), copy=True) for name, each in given.items()}
        parts = [Part(given, settings.momentum)]
        if settings.gradient_tracking:
            view = view_id(self._node)
            estimates = self._tracking.begin_mix(parameters, view)
            parts.append(Part(estimates, momentum=False, reference=False, group=view))
        try:
            future = mix_parts(
                self._node,
                parts,
                rounds=settings.rounds,
                bits=settings.bits,
                settings=settings.words(),
                timeout=self._timeout,
            )
        except BaseException:
            self._tracking.end_mix(estimates)
            raise
        self._running = _Running(future, given, estimates, late)

    def end(self) -> None:
        """It does nothing if no mix is running, and raises what the mix raised."""
        running, self._running = self._running, None
        if running is None:
            return
        try:
            results = running.future.result()  # The node ends every call within its time-out.
        except BaseException:
            running.future.cancel()
            self._tracking.end_mix(running.estimates)
            raise
        mixed, estimates = results[0], results[1] if results[1:] else {}
        same = self.same_gradients.compare(self._node, running.estimates, estimates)
        self._tracking.end_mix(estimates)
        own = self.tensors.trainable() | self.tensors.buffers()
        with torch.no_grad():
            if running.late:
                mixed = self._with_changes_since(own, running.given, mixed)
            for name, value in mixed.items():
                if name.endswith("running_var"):  # Momentum overshoots, and a variance must stay positive.
                    mixed[name] = torch.where(value > 0, value, own[name] / 2)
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
