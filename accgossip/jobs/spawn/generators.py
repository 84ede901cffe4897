"""Tell the global random generators that seeded themselves from those that the user has seeded."""

import random
import sys

import numpy as np

_LEAST_DRAWN_SEED = 1 << 32
"""A library that seeds itself draws a longer seed than a user gives."""
_WORDS, _SHIFT, _MATRIX, _TOP_BIT = 624, 397, 0x9908B0DF, 1 << 31
"""The constants of the Mersenne Twister, MT19937."""
_MOST_TWISTS = 1000
"""Each gives 312 floats, and takes a third of a millisecond to undo."""


def unseeded_global(obj: object) -> str | None:
    """The name of `obj`, as "module:name", if it is a library's global generator and was given no seed."""
    numpy, torch = sys.modules.get("numpy.random"), sys.modules.get("torch")
    if obj is vars(random)["_inst"] and not _has_short_seed(list(random.getstate()[1][:_WORDS])):
        return "random:_inst"
    if numpy and obj is numpy.mtrand._rand:
        entropy = getattr(numpy.get_bit_generator().seed_seq, "entropy", None)
        if isinstance(entropy, int) and entropy >= _LEAST_DRAWN_SEED:
            return "numpy.random.mtrand:_rand"
    if torch and obj is torch.default_generator and torch.initial_seed() >= _LEAST_DRAWN_SEED:
        return "torch:default_generator"
    return None


def _has_short_seed(words: list[int]) -> bool:
    """Python keeps no record of a seed, so this undoes the generator's twists, and its seeding.

    Seeding adds the seed's words to a fixed table, over and over. A short seed shows as words that repeat.
    """
    table = np.random.RandomState(19650218).get_state(legacy=False)["state"]["key"]
    for _ in range(1 if words[0] == _TOP_BIT else _MOST_TWISTS):  # That word is so until the first draw.
        state = np.array(words, np.uint32)
        added = (state[1:] + np.arange(1, _WORDS, dtype=np.uint32)) ^ (state ^ state >> 30)[:-1] * 1566083941
        seed = added[1:] - (table[2:] ^ (added ^ added >> 30)[:-1] * 1664525)
        if len(set(seed.tolist())) < _WORDS // 2:
            return True
        for k in reversed(range(_WORDS)):
            twisted, following = words[k] ^ words[(k + _SHIFT) % _WORDS], (k + 1) % _WORDS
            joined = (twisted ^ _MATRIX) << 1 | 1 if twisted & _TOP_BIT else twisted << 1
            words[k] = joined & _TOP_BIT
            words[following] = words[following] & _TOP_BIT | joined & ~_TOP_BIT
    return False
