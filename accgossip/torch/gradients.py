"""Gradient tracking: each worker hands its optimizer an estimate of all workers' mean gradient.

Mixing the parameters is not enough for an optimizer such as Adam. Each worker would rescale its own
gradient before anything is averaged, and on unlike data the rescaled steps cancel at the wrong point.

So a worker keeps a correction c, and its optimizer gets g + c. With ḡ a running mean of the worker's own
gradients, each mix sets c ← mix(ḡ + c) − ḡ. Mixing keeps sums, so the corrections add up to zero, and ḡ + c
tends to the mean of all ḡ. The usual rule has the latest gradient in place of ḡ. The running mean keeps that
gradient's noise out of c, which makes overlapped steps far more stable.

A worker that leaves takes its c along, and a sum other than zero would be a bias for good. So c starts
from zero in each view of the network, and crosses only links whose two ends are in the same view.
"""

import torch

from accgossip.torch.tensors import Named, widened

_SHORTEST_MEMORY = 10
"""ḡ covers about this many steps, or two periods between mixes if those are longer."""


class GradientTracking:
    """ḡ and c for each parameter, on its device."""

    def __init__(self) -> None:
        self._means: Named = {}
        self._corrections: Named = {}
        self._count = 0
        """How many steps ḡ stands for. It falls only at a mix, so the steps of one period count alike."""
        self._view = 0

    def observe(self, parameters: Named) -> None:
        """Add this step's gradients to ḡ. One that is missing or sparse counts as zero."""
        self._count += 1
        weight = 1 / self._count
        for name, parameter in parameters.items():
            mean, gradient = self._mean(name, parameter), parameter.grad
            if gradient is None or gradient.layout is not torch.strided:
                mean.mul_(1 - weight)
            else:
                mean.lerp_(gradient.detach().to(mean.dtype), weight)

    def corrected(self, name: str, parameter: torch.Tensor) -> torch.Tensor | None:
        """g + c. Without a gradient here it is c alone, since other workers may have one."""
        correction, gradient = self._corrections[name], parameter.grad
        if gradient is None:
            used = parameter.requires_grad and correction.any()
            return correction.to(parameter.dtype, copy=True) if used else None
        if gradient.layout is not torch.strided:
            return gradient
        return torch.add(gradient.detach(), correction, out=torch.empty_like(gradient))

    def begin_mix(self, parameters: Named, view: int, every: int) -> Named:
        """ḡ + c. To save memory it takes the place of c until `end_mix`."""
        for name, parameter in parameters.items():
            # A gradient that was not finite is reported through its parameter, and must not stay in ḡ.
            mean = self._mean(name, parameter).nan_to_num_(0.0, 0.0, 0.0)
            if view == self._view:
                self._corrections[name].add_(mean)
            else:
                self._corrections[name].copy_(mean)
        self._view = view
        self._count = min(self._count, max(every, _SHORTEST_MEMORY - every))
        return {name: self._corrections[name] for name in parameters}

    def end_mix(self, mixed: Named) -> None:
        """Take the result of the mix, or what `begin_mix` returned if there is none."""
        for name, estimate in mixed.items():
            torch.sub(estimate, self._means[name], out=self._corrections[name])

    def restart(self) -> None:
        """Set c to zero, as every worker must at the same step."""
        for correction in self._corrections.values():
            correction.zero_()

    def _mean(self, name: str, parameter: torch.Tensor) -> torch.Tensor:
        mean, dtype = self._means.get(name), widened(parameter.dtype)
        if mean is None or mean.shape != parameter.shape:
            mean = torch.zeros(parameter.shape, dtype=dtype, device=parameter.device)
            self._means[name], self._corrections[name] = mean, torch.zeros_like(mean)
        elif (mean.device, mean.dtype) != (parameter.device, dtype):  # The model has been moved or cast.
            mean = self._means[name] = mean.to(parameter.device, dtype)
            self._corrections[name] = self._corrections[name].to(mean)
        return mean
