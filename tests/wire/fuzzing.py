"""Senseless messages of every kind, derived from their declarations, and a way to get them delivered.

A value is made in its plain form, as msgpack holds it: a record is a list, and an enum is its value.
"""

import contextlib
import functools
import importlib
import math
import operator
import os
import random
import re
from collections import Counter
from pathlib import Path

import msgpack
import numpy as np
from msgspec import inspect

import accgossip
from accgossip.wire.channel import Channel
from accgossip.wire.codec import WireError, decode, encode, header, pack_record
from accgossip.wire.messages import KINDS, Ack, Part, Poll
from tests.faults.cluster import COLLECTOR, COORDINATOR


def _all_kinds():
    """A kind is in `KINDS` only once its module has been imported, which a command may do late."""
    package = Path(accgossip.__file__).parent
    for path in sorted(package.rglob("*.py")):
        if re.search(r"^class .*\btag=", path.read_text(encoding="utf-8"), re.MULTILINE):
            importlib.import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
    return [KINDS[number] for number in sorted(KINDS)]


ALL_KINDS = _all_kinds()

_FLOATS = [0.0, -1.0, 0.5, 1e-9, 5e-324, 1.7e308, math.inf, -math.inf, math.nan]
_TEXTS = ["", "0", "1", "[]", "{}", "7", '["a", "b"]', "converged", "refused", "é\0", COORDINATOR, COLLECTOR]
_BYTES = [b"", b"x", bytes(8), bytes(16), bytes(56), b"\xff" * 8, b"\xff" * 56, b"\x7f" * 112]
_ODDITIES = {
    inspect.IntType: [0, 1, 2, 3, 5, -1, -2, 1000, 2**31, 2**63 - 1, -(2**63), 2**64 - 1],
    inspect.FloatType: _FLOATS,
    inspect.BoolType: [False, True],
    inspect.StrType: _TEXTS,
    inspect.BytesType: _BYTES,
    inspect.NoneType: [None],
}
_BOUNDS = {
    "ge": operator.ge,
    "gt": operator.gt,
    "le": operator.le,
    "lt": operator.lt,
    "min_length": lambda value, least: len(value) >= least,
    "max_length": lambda value, most: len(value) <= most,
}
_RECORDS = (inspect.StructType, inspect.NamedTupleType, inspect.TupleType)
_TRIES = 1000
_MOST_FORGED = 60  # Nodes pass some kinds on, and forging each copy again would never end.
_SPARE_SEEDS = 20
_EFFORT = int(os.environ.get("FUZZ_EFFORT", "1"))
"""It multiplies the number of seeds, for a longer search."""

declaration = functools.cache(inspect.type_info)


def _parts(declared):
    """The declarations of a record's fields."""
    if isinstance(declared, inspect.TupleType):
        return declared.item_types
    return [field.type for field in declared.fields]


def _in_range(value, declared):
    bounds = {name: getattr(declared, name, None) for name in _BOUNDS}
    return all(_BOUNDS[name](value, bound) for name, bound in bounds.items() if bound is not None)


def _edges(declared):
    """The numbers at the two ends of a declared range."""
    number = int if isinstance(declared, inspect.IntType) else float
    edges = []
    for closed, open_, inwards in (("ge", "gt", 1), ("le", "lt", -1)):
        if (bound := getattr(declared, closed, None)) is not None:
            edges.append(number(bound))
        if (bound := getattr(declared, open_, None)) is not None:
            edges.append(bound + inwards if number is int else math.nextafter(bound, inwards * math.inf))
    return edges


def _choices(declared):
    """The values to try for a declaration that has no parts."""
    if isinstance(declared, inspect.EnumType):
        return [member.value for member in declared.cls]
    if isinstance(declared, inspect.LiteralType):
        return declared.values
    odd = [*_ODDITIES[type(declared)], *_edges(declared)]
    if least := getattr(declared, "min_length", None):
        odd.append(("x" if isinstance(declared, inspect.StrType) else b"x") * least)
    return [value for value in odd if _in_range(value, declared)]


def odd_value(declared, pick):
    """A plain value that a declaration allows, and that is likely to be senseless."""
    if isinstance(declared, inspect.UnionType):
        return odd_value(pick.choice(declared.types), pick)
    if isinstance(declared, _RECORDS):
        return [odd_value(part, pick) for part in _parts(declared)]
    if isinstance(declared, inspect.CollectionType):
        least = declared.min_length or 0
        most = least + 3 if declared.max_length is None else min(least + 3, declared.max_length)
        return [odd_value(declared.item_type, pick) for _ in range(pick.randint(least, most))]
    return pick.choice(_choices(declared))


def conforms(value, declared):
    """Whether a plain value is as declared. It is the decoder's judge, so it does not ask msgspec."""
    if isinstance(declared, inspect.UnionType):
        return any(conforms(value, option) for option in declared.types)
    if isinstance(declared, _RECORDS):
        parts = _parts(declared)
        return type(value) is list and len(value) == len(parts) and all(map(conforms, value, parts))
    if isinstance(declared, inspect.CollectionType):
        is_list = type(value) is list and _in_range(value, declared)
        return is_list and all(conforms(item, declared.item_type) for item in value)
    if isinstance(declared, inspect.EnumType | inspect.LiteralType):
        return value in _choices(declared)
    return type(value) is type(_ODDITIES[type(declared)][0]) and _in_range(value, declared)


def _bent_value(value, declared, pick):
    """The plain value with one change, which is most often deep inside it."""
    if pick.random() < 0.1:
        return odd_value(declared, pick)
    if isinstance(declared, inspect.UnionType):
        return _bent_value(value, next(each for each in declared.types if conforms(value, each)), pick)
    if isinstance(value, list) and value:
        place = pick.randrange(len(value))
        if isinstance(declared, _RECORDS):
            items = [_bent_value(value[place], _parts(declared)[place], pick)]
        else:
            item = value[place]
            items = pick.choice([[], [item, item], [_bent_value(item, declared.item_type, pick)]])
        return [*value[:place], *items, *value[place + 1 :]]
    if isinstance(value, bytes) and pick.random() < 0.7:
        return pick.choice([value[:-1], *[np.full(len(value) // 8, pick.choice(_FLOATS)).tobytes()] * 3])
    if isinstance(declared, inspect.IntType) and abs(value) < 2**62 and pick.random() < 0.3:
        return value + pick.choice([-1, 1])
    return odd_value(declared, pick)


def plain(message):
    return msgpack.unpackb(pack_record(message))


def _first_that_decodes(kind, make_fields):
    """Some values fail a check in `__post_init__`. Those would test nothing but the decoder."""
    for _ in range(_TRIES):
        with contextlib.suppress(WireError):
            return decode(msgpack.packb([*header(kind, 0, 0, 0), 0, *make_fields()])).message
    raise AssertionError(f"no {kind.__name__} passed its own checks in {_TRIES} tries")


def odd_message(kind, pick):
    return _first_that_decodes(kind, lambda: odd_value(declaration(kind), pick))


def bent(message, pick):
    """The message with one part made senseless."""
    kind, fields = type(message), plain(message)
    return _first_that_decodes(kind, lambda: _bent_value(fields, declaration(kind), pick))


class Forger:
    """Slips senseless messages of one `kind` into a fake network, just ahead of real frames.

    They bear those frames' headers, and so the run, session and turn that get them delivered. A real message
    of the kind is bent. With `injecting`, made-up ones also go ahead of other kinds, at any moment.
    """

    def __init__(self, network, kind, pick, injecting, monkeypatch):
        self._network, self._kind, self._pick = network, kind, pick
        self._bent_share = pick.choice([0.3, 1.0])
        self._injected_share = pick.choice([0.01, 0.05]) if injecting else 0.0
        self._forged = []
        self._latest = None
        self.delivered = Counter()
        """How many "real" and "forged" ones reached a machine, or came out of a channel if they use one."""
        self._send, network.send = network.send, self._forge
        receive = Channel.receive

        def note_ready(channel, frame, now):
            if issubclass(kind, Ack | Part | Poll):  # These end in the channel.
                self._note([frame.message])
                return receive(channel, frame, now)
            self._note(ready := receive(channel, frame, now))
            return ready

        monkeypatch.setattr(Channel, "receive", note_ready)

    def _note(self, messages):
        for message in messages:
            if type(message) is self._kind:
                self.delivered["forged" if repr(message) in self._forged else "real"] += 1

    def _forge(self, source, target, data):
        try:
            *head, real = decode(data)
        except WireError:  # A machine has counted on from the very end of a range.
            self._send(source, target, data)
            return
        pick, forged = self._pick, None
        if not self._kind.IN_CHANNEL:
            self._network.taps |= dict.fromkeys(self._network.machines, self._note_arrival)
        if type(real) is self._kind:
            self._latest = real
            if pick.random() < self._bent_share:
                forged = bent(real, pick)
        elif pick.random() < self._injected_share:
            forged = bent(self._latest, pick) if self._latest else odd_message(self._kind, pick)
        # A message with no fields can be wrong only in when it comes, so its copy counts as forged.
        differs = forged is not None and (repr(forged) != repr(real) or not real.__struct_fields__)
        if differs and len(self._forged) < _MOST_FORGED:
            self._forged.append(repr(forged))
            self._send(source, target, bytes(encode(*head, forged)))
        self._send(source, target, data)

    def _note_arrival(self, data):
        with contextlib.suppress(WireError):
            self._note([decode(data).message])


def fuzz(kind, play, seeds, monkeypatch):
    """Play a scenario with this kind bent, and then also injected. Each must get forged messages delivered.

    `play(pick, attach)` must call `attach(network)` before it starts its machines.
    """

    def played(seed, injecting):
        pick, forgers = random.Random(f"{kind.KIND} {injecting} {seed}"), []
        with monkeypatch.context() as patch:
            play(pick, lambda network: forgers.append(Forger(network, kind, pick, injecting, patch)))
        return forgers[0].delivered

    for injecting in (False, True):
        delivered = sum((played(seed, injecting) for seed in range(seeds * _EFFORT)), Counter())
        if not delivered and not injecting:
            continue  # The scenario has no such message to bend.
        spare_seeds = range(-1, -_SPARE_SEEDS, -1)
        was_delivered = delivered["forged"] or any(played(seed, injecting)["forged"] for seed in spare_seeds)
        assert was_delivered, f"no forged {kind.__name__} was delivered"
