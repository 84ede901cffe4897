"""Giving workers the same tensors: when a job starts, when a worker joins it, and when it ends.

Digests are compared first, so a tensor that is the same everywhere is never sent.
"""

import hashlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch

from accgossip.arrays import Floats
from accgossip.errors import InputError
from accgossip.node.embedded import Node
from accgossip.node.training import fetch, offer
from accgossip.node.values import flatten
from accgossip.node.values.leaves import tensor_array
from accgossip.torch.tensors import Named, Tensors, assign

_WORDS = 6
"""A digest is this many whole numbers of 16 bits. If the workers' differ, their mean equals nobody's."""
_EQUAL_WITHIN = 1e-7
"""More than the error of such a mean, and less than one worker's share of it."""


def digest(tensor: torch.Tensor) -> Floats:
    """Equal in two processes exactly when the type, the shape and the bits are."""
    plain = tensor.detach().resolve_conj().resolve_neg().contiguous()
    try:
        data = tensor_array(plain.reshape(-1).view(torch.uint8)).data
    except (TypeError, RuntimeError, ValueError, BufferError):
        flatten(tensor)  # It says why such a tensor cannot be read.
        raise
    return _words(f"{tensor.dtype} {tensor.shape}".encode(), data)


def _words(*parts: Any) -> Floats:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(part)
    return np.frombuffer(hashed.digest(), "<u2", _WORDS).astype(np.float64)


def _differ(first: Floats, second: Floats) -> bool:
    return bool(np.abs(first - second).max() > _EQUAL_WITHIN)


class Agreement:
    """Every method waits for other workers, and raises what `Node.average` or `Node.catch_up` raises."""

    def __init__(self, node: Node, tensors: Tensors, timeout: float) -> None:
        self._node, self._tensors, self._timeout = node, tensors, timeout
        self._digests: dict[str, Floats] = {}
        """Those of the parameters when the job started. They stay true of the frozen ones."""

    def start(self) -> None:
        """With all workers: take the first member's parameters and mixed buffers."""
        tensors = self._tensors
        own = tensors.parameters() | tensors.buffers()
        digests = {name: digest(each) for name, each in own.items()}
        trained = {name: float(name in tensors.trained) for name in tensors.optimized()}
        means, first = self._compare({"tensors": digests, "trainable": trained}, self._timeout)
        tensors.trained = {name for name, share in means["trainable"].items() if share > _EQUAL_WITHIN}
        unequal = {name: own[name] for name in own if _differ(digests[name], means["tensors"][name])}
        self._average(unequal, float(first), self._timeout)
        frozen = {name: digest(each) for name, each in unequal.items() if name not in tensors.trained}
        self._digests = digests | frozen

    def join(self) -> int | None:
        """Take a neighbour's tensors and return its steps, or return None if the job is new."""
        tensors, parameters = self._tensors, self._tensors.parameters()
        blank = _description(tensors, {}, 0)
        theirs = fetch(self._node, "description", blank, self._timeout)
        if theirs is blank:
            return None
        tensors.trained = {name for name, trained in theirs["trainable"].items() if trained}
        self._digests = theirs["digests"]
        for name, tensor in parameters.items():
            # Before the first step, `catch_up` gives nothing.
            if (
                not theirs["steps"]
                if name in tensors.trained
                else _differ(digest(tensor), self._digests[name])
            ):
                assign(parameters, {name: fetch(self._node, f"tensor {name}", tensor, self._timeout)})
        held = tensors.optimized()
        own = {name: held[name] for name in held if name in tensors.trained} | tensors.buffers()
        assign(own, self._node.catch_up(own, self._timeout)[0])
        return int(theirs["steps"])

    def serve_joiners(self, steps: Callable[[], int]) -> None:
        """Offer what `join` asks for. An offer that referred to the node would keep it open for good."""
        tensors, digests, parameters = self._tensors, self._digests, self._tensors.parameters()
        for name, tensor in parameters.items():
            if name not in digests:
                digests[name] = digest(tensor)
            offer(self._node, f"tensor {name}", partial(parameters.get, name))
        offer(self._node, "description", lambda: _description(tensors, digests, steps()))

    def finish(self, timeout: float) -> None:
        """With all workers: take the mean of floating-point tensors, and the first member's integers."""
        others = self._tensors.other_buffers()
        own = self._tensors.parameters() | self._tensors.buffers() | others
        digests = {name: digest(each) for name, each in own.items()}
        forms = {name: _form(each) for name, each in others.items()}
        means, first = self._compare({"tensors": digests, "forms": forms}, timeout)
        local = {name for name, form in forms.items() if form[0] < 0 or _differ(form, means["forms"][name])}
        names = [name for name in own if name not in local and _differ(digests[name], means["tensors"][name])]
        floating = {
            name: own[name] for name in names if own[name].is_floating_point() or own[name].is_complex()
        }
        self._average(floating, 1.0, timeout)
        self._average({name: own[name] for name in names if name not in floating}, float(first), timeout)

    def _compare(self, facts: dict[str, Any], timeout: float) -> tuple[dict[str, Any], bool]:
        """The mean of all workers' facts, and whether this worker is the first of them."""
        node = self._node
        means = node.average(facts, timeout=timeout, method="tree")
        return means, node.last is not None and node.last.members[0] == node.name

    def _average(self, tensors: Named, weight: float, timeout: float) -> None:
        if tensors:
            assign(tensors, self._node.average(tensors, weight, timeout=timeout, method="tree"))


def _description(tensors: Tensors, digests: dict[str, Floats], steps: int) -> dict[str, Any]:
    return {
        "steps": steps,
        "trainable": {name: name in tensors.trained for name in tensors.optimized()},
        "digests": {name: digests.get(name, np.zeros(_WORDS)) for name in tensors.parameters()},
    }


def _form(buffer: torch.Tensor) -> Floats:
    """A digest of its shape, or negative numbers if it cannot be averaged, as a mask of infinities cannot."""
    try:
        flatten(buffer).check_finite()
    except InputError:
        return np.full(_WORDS, -1.0)
    return _words(str(buffer.shape).encode())
