"""The dicts, lists and tuples around a value's leaves."""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from accgossip.errors import InputError
from accgossip.limits import MAX_NESTING
from accgossip.node.values.labels import canonical_order
from accgossip.node.values.leaves import Leaf, Numbers, Table, Tensor, as_array, make_leaf, named

_PYTHON_NUMBERS = {float, int, bool, complex}


@dataclass(frozen=True)
class Container:
    """A dict or a sequence, with its children in canonical order."""

    path: str
    words: str
    children: "list[Part]"
    build: Callable[[list[Any]], Any]
    """Makes the caller's container from the children's results."""
    shape: tuple[int, ...] | None = None
    """Set where the children are equally shaped, so that together they line up with one array."""
    complex: bool = False
    named: bool = False
    """Whether it is or holds a named tuple, whose fields are matched by name."""


Part = Leaf | Container


def parse(value: Any) -> Part:
    """Take a value apart. Raises InputError, with the place, for anything in it that is not numbers.

    A value that is as a whole a rectangular list or tuple of numbers or NumPy arrays is one array.
    """
    part = _parse(value, "", 0, False)
    if isinstance(part, Numbers):
        return Leaf(part.numbers.view(part.dtype) if part.complex else part.numbers, "")
    if isinstance(part, Leaf) or part.shape is None:
        return part
    if any(isinstance(leaf, Tensor | Table) for leaf in leaves(part)):
        return part
    if part.named:
        build = part.build
        return replace(part, build=lambda results: np.asarray(build(results)))
    return Leaf(as_array(value, ""), "")


def _parse(value: Any, path: str, depth: int, in_module_state: bool) -> Part:
    if depth > MAX_NESTING:
        raise InputError(f"the value contains itself, or is nested more than {MAX_NESTING} deep")
    if isinstance(value, Mapping):
        return _mapping(value, path, depth, in_module_state or hasattr(value, "_metadata"))
    if type(value) in (list, tuple) and set(map(type, value)) <= _PYTHON_NUMBERS:
        return Numbers(value, path)
    if not isinstance(value, list | tuple):
        return make_leaf(value, path, in_module_state)
    if hasattr(value, "_asdict"):
        fields = _mapping(value._asdict(), path, depth, in_module_state)
        make = type(value)._make  # type: ignore[union-attr]
        return _stacked(replace(fields, build=lambda found: make(fields.build(found).values()), named=True))
    children = [_parse(item, f"{path}[{k}]", depth + 1, in_module_state) for k, item in enumerate(value)]
    build = tuple if isinstance(value, tuple) else list
    holds_names = any(isinstance(child, Container) and child.named for child in children)
    return _stacked(Container(path, f"a list of {len(children)}", children, build, named=holds_names))


def _stacked(sequence: Container) -> Container:
    """With the shape of one array, if its children are alike."""
    children = sequence.children
    forms = {(child.shape, child.complex) for child in children}
    if len(forms) == 1 and not any(isinstance(child, Table) and any(child.labels()) for child in children):
        shape, is_complex = forms.pop()
        if shape is not None:
            return replace(sequence, shape=(len(children), *shape), complex=is_complex)
    return sequence


def _mapping(value: Mapping[Any, Any], path: str, depth: int, in_module_state: bool) -> Container:
    keys = list(value)
    ordered = [(text, keys[position]) for text, position in canonical_order(keys, named(path))]
    children = [_parse(value[key], f"{path}[{text}]", depth + 1, in_module_state) for text, key in ordered]
    empty = _empty_like(value)

    def build(results: list[Any]) -> Any:
        by_key = {key: result for (_, key), result in zip(ordered, results, strict=True)}
        made = copy.copy(empty)
        for key in keys:
            made[key] = by_key[key]
        return made

    return Container(path, f"a dict of {len(keys)}", children, build)


def _empty_like(value: Mapping[Any, Any]) -> dict[Any, Any]:
    """An empty dict of the same class and attributes, or a plain one where the mapping is read-only."""
    if not isinstance(value, dict):
        return {}
    try:
        empty = copy.copy(value)
        empty.clear()
    except (TypeError, AttributeError):
        return {}
    return empty


def leaves(part: Part) -> Iterator[Leaf]:
    """The leaves in canonical order."""
    if isinstance(part, Leaf):
        yield part
    else:
        for child in part.children:
            yield from leaves(child)


def describe(part: Part) -> Iterator[str]:
    """Lines that are equal on two nodes exactly when their numbers line up."""
    place = f" at {part.path}" if part.path else ""
    if isinstance(part, Leaf):
        yield from (line + place for line in part.labels())
    elif part.shape is None or part.named:
        # The children come first, since a missing key says more than a different count.
        for child in part.children:
            yield from describe(child)
        yield part.words + place
        return
    yield f"{'complex numbers of ' if part.complex else ''}shape {part.shape}{place}"


def entry_sizes(part: Part) -> Iterator[int]:
    """The numbers in each array that `describe` names. Another node may hold one as several leaves."""
    if isinstance(part, Container) and (part.shape is None or part.named):
        for child in part.children:
            yield from entry_sizes(child)
    else:
        yield sum(leaf.numbers.size for leaf in leaves(part))


def rebuild(part: Part, results: Iterator[Any]) -> Any:
    """Put the leaves' results, given in canonical order, into new containers like the caller's."""
    if isinstance(part, Leaf):
        return next(results)
    return part.build([rebuild(child, results) for child in part.children])
