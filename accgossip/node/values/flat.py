"""`Flat`: a value's numbers as one row, which is read and restored in pieces."""

import bisect
import hashlib
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accgossip.node.values.containers import Container, describe, entry_sizes, leaves, parse, rebuild
from accgossip.node.values.leaves import Leaf, real_view

_OUTLINE_LINES = 400
_LINE_LENGTH = 160


class Flat:
    """The numbers of one value, in an order on which all nodes agree. It may share the value's memory.

    Attributes:
        size: Real numbers in all. A complex number counts two.
        layout: A digest that is equal on two nodes exactly when their numbers line up. It covers containers,
            keys, labels, shapes and being complex, but neither dtypes nor the order of keys and labels.
        summary: A few words for messages. For one array, its shape.
        outline: A bounded list of lines for `difference`.
    """

    def __init__(self, value: Any) -> None:
        self._root = root = parse(value)
        self._leaves = list(leaves(root))
        self._starts = [0, *itertools.accumulate(leaf.numbers.size for leaf in self._leaves)]
        self.size = self._starts[-1]
        lines = list(describe(root))
        self.layout = _digest(lines)
        self.outline = [_shorten(line) for line in lines[:_OUTLINE_LINES]]
        if rest := lines[_OUTLINE_LINES:]:
            self.outline.append(f"{len(rest):,} further entries with the digest {_digest(rest)}")
        if isinstance(root, Container) and (root.shape is None or root.named):
            self.summary = f"{root.words} with {self.size:,} numbers"
        else:
            self.summary = f"{root.shape}{' complex' * root.complex}{' with labels' * (len(lines) > 1)}"

    def _overlaps(self, start: int, stop: int) -> Iterator[tuple[Leaf, NDArray[Any]]]:
        for k in range(bisect.bisect_right(self._starts, start) - 1, len(self._leaves)):
            leaf, offset = self._leaves[k], self._starts[k]
            if offset >= stop:
                return
            if leaf.numbers.size:
                yield leaf, leaf.numbers[max(start - offset, 0) : stop - offset]

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """Those numbers, as float32 if it holds their types exactly, else float64. Never write to them."""
        parts = [numbers for _, numbers in self._overlaps(start, stop)]
        dtype = np.result_type(np.float32, *{part.dtype for part in parts})
        if len(parts) == 1:
            return parts[0].astype(dtype, copy=False)
        return np.concatenate(parts, dtype=dtype) if parts else np.empty(0, dtype)

    def spans(self, start: int, stop: int) -> list[tuple[int, int, str]]:
        """The runs of those numbers whose results are rounded to one precision, counted from `start`.

        Each is (first, end, precision): "float64", "float32", "float16" or "bfloat16". Runs overlap
        in a table whose columns differ in type.
        """
        runs: list[tuple[int, int, str]] = []
        end = 0
        for leaf, numbers in self._overlaps(start, stop):
            for precision in leaf.precisions:
                first = runs.pop()[0] if runs and runs[-1][2] == precision else end
                runs.append((first, end + numbers.size, precision))
            end += numbers.size
        return runs

    def entry_starts(self) -> list[int]:
        """Where each entry starts. Equal layouts give equal lists."""
        return [0, *itertools.accumulate(entry_sizes(self._root))][:-1]

    def check_finite(self) -> None:
        """Raise InputError, with the place, for a number that is not finite or is too large to average."""
        for leaf in self._leaves:
            leaf.check_finite()

    def restore(self, pieces: Iterable[NDArray[Any]], reuse: bool = False) -> Any:
        """A new value in the caller's form, order, dtypes and devices, from consecutive 1-D pieces.

        It shares no memory with them, unless `reuse` gives them up. Integers give float64, but for the
        integer tensors of a module's `state_dict`, which are rounded. Raises ValueError unless the pieces
        hold `size` numbers.
        """
        source, results = iter(pieces), []
        piece = next(source, np.empty(0))
        for leaf in self._leaves:
            size = leaf.numbers.size
            if reuse and piece.dtype == leaf.dtype and piece.size >= size:
                results.append(leaf.restore(piece[:size].reshape(leaf.shape)))
                piece = piece[size:]
                continue
            array = np.empty(leaf.shape, leaf.dtype)
            unfilled = real_view(array)
            while unfilled.size:
                if not piece.size:
                    following = next(source, None)
                    if following is None:
                        raise ValueError(f"the pieces hold fewer than {self.size} numbers")
                    piece = following
                count = min(piece.size, unfilled.size)
                unfilled[:count] = piece[:count]
                unfilled, piece = unfilled[count:], piece[count:]
            results.append(leaf.restore(array))
        if piece.size or any(extra.size for extra in source):
            raise ValueError(f"the pieces hold more than {self.size} numbers")
        return rebuild(self._root, iter(results))


def flatten(x: Any) -> Flat:
    """The numbers of `x`: a number, an array, a tensor, a pandas object, or dicts, lists and tuples of these.

    It never changes `x`. Raises InputError, with the cause and the place, for anything else, for masked
    entries and for repeated labels.

    >>> flat = flatten({"w": np.array([1.0, 2.0]), "b": 3})
    >>> flat.read(0, flat.size)
    array([3., 1., 2.])
    >>> flat.restore([np.array([30.0, 10.0]), np.array([20.0])])
    {'w': array([10., 20.]), 'b': 30.0}
    """
    return Flat(x)


def difference(first: list[str], second: list[str]) -> tuple[str, str]:
    """The first pair of lines in which two outlines differ. Each reads well after "has"."""
    pairs = itertools.zip_longest(first, second, fillvalue="nothing more")
    return next(((a, b) for a, b in pairs if a != b), ("one structure", "another"))


def _digest(lines: list[str]) -> str:
    return hashlib.blake2b("\n".join(lines).encode(errors="backslashreplace"), digest_size=12).hexdigest()


def _shorten(line: str) -> str:
    half = _LINE_LENGTH // 2
    return line if len(line) <= _LINE_LENGTH else f"{line[:half]}…{line[-half:]}"
