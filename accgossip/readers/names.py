"""When two spellings are one node, and the order of node names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal

_WHOLE = re.compile(r"(-?[0-9]+)[.,]0{1,2}|(-?[0-9]+)\.0+")
# As numpy.savetxt writes integers. Without a sign in its exponent, "1e5" may well be a hexadecimal id.
_SCIENTIFIC = re.compile(r"-?[0-9](\.[0-9]{1,30})?[eE][+-][0-9]{1,2}")
_DIGITS = re.compile(r"([0-9]+)")


def node_name(spelling: str) -> str:
    """The form in which names are compared.

    >>> [node_name(text) for text in ("1.0", "1.000e+01", " a ", "007", "1.10")]
    ['1', '10', 'a', '007', '1.10']
    """
    if spelling.isascii() and spelling.isalnum():
        return spelling
    name = unicodedata.normalize("NFC", spelling.strip()).replace("\xa0", " ")
    if name.isdecimal():
        return unicodedata.normalize("NFKC", name)
    if whole := _WHOLE.fullmatch(name):
        return whole[1] or whole[2]
    if _SCIENTIFIC.fullmatch(name) and (number := Decimal(name)) == int(number):
        return str(int(number))
    return name


def is_whole(name: str) -> bool:
    """Whether a name is a count or a numeric id, of a length that fits in 64 bits."""
    return name.isascii() and name.isdigit() and len(name) < 19


def natural_order(names: Sequence[str]) -> list[int]:
    """The indices that sort names with their digits as numbers: n2 before n10, and -2 before -1."""
    if all(is_whole(name.removeprefix("-")) for name in names):
        numbers = [(int(name), name) for name in names]
        return sorted(range(len(names)), key=numbers.__getitem__)
    keys = [(_natural_key(name), name) for name in names]
    return sorted(range(len(names)), key=keys.__getitem__)


def _natural_key(name: str) -> list[tuple[int, str]]:
    parts = _DIGITS.split(name.casefold())
    # Digits are compared by length and then as text, since int() refuses very long ones.
    return [(len(run := part.lstrip("0")), run) if i % 2 else (0, part) for i, part in enumerate(parts)]


class NodeIndex:
    """Finds a node by any spelling of its name."""

    def __init__(self, names: Sequence[str]) -> None:
        # The exact spelling wins, since a graph built in Python may hold both "1" and "1.0".
        self._nodes = {node_name(name): i for i, name in enumerate(names)}
        self._nodes.update((name, i) for i, name in enumerate(names))

    def find(self, spelling: str) -> int | None:
        node = self._nodes.get(spelling)
        return self._nodes.get(node_name(spelling)) if node is None else node

    def __contains__(self, spelling: str) -> bool:
        return self.find(spelling) is not None


def repeats(names: Iterable[str]) -> list[str]:
    """The names that occur more than once."""
    return [name for name, count in Counter(names).items() if count > 1]
