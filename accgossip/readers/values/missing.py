"""Codes such as -9999, which a logger writes in place of a reading that failed."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from accgossip.arrays import Floats
from accgossip.readers.source import Reporter

# Rows of nines, the limits of 16 bits, Campbell's 6999 and 7999, and the fill values of climate data.
_EITHER_SIGN = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 6999, 7999, 32767, 1e20, 1e30)
_ONE_SIGN = (-99, -99.9, -99.99, -127, -200, -999.25, -7777, -8888, -32768, 65535, 9.96921e36)
_USUAL = (*_EITHER_SIGN, *(-code for code in _EITHER_SIGN), *_ONE_SIGN)


def without_codes(array: Floats, codes: Sequence[str], reporter: Reporter, *, by_column: bool) -> Floats:
    """The array with NaN for each of the `codes` that is a number, and a notice of any that looks like one.

    With `by_column`, each column is a quantity of its own, with its own range.
    """
    if codes:
        array = np.where(_among(array, [_number(code) for code in codes]), np.nan, array)
    table = array.reshape(len(array), -1) if by_column else array.reshape(-1, 1)
    if _among(np.array([np.fmin.reduce(table), np.fmax.reduce(table)]), _USUAL).any():
        usual = _among(table, _USUAL)
        lowest, highest = (end.reduce(table, where=~usual, initial=0) for end in (np.fmin, np.fmax))
        far = table[usual & ((table < 2 * lowest) | (table > 2 * highest))]
        for code in sorted(set(far.tolist())):
            count = int((far == code).sum())
            reporter.notify(
                f"{code:.7g} ({count:,} cell{'s' * (count > 1)}) is far from the other readings, and is "
                f"averaged like them; if it marks a failed reading, give --missing {code:.7g}"
            )
    return array


def _number(code: str) -> float:
    try:
        return float(code.replace(",", ".").replace("−", "-"))
    except ValueError:
        return np.nan  # A word equals no number. It was taken out while the cells were text.


def _among(array: Floats, codes: Sequence[float]) -> NDArray[np.bool_]:
    with np.errstate(over="ignore"):  # Data that was stored as float32 holds a code rounded to that.
        return np.isin(array, [*codes, *np.array(codes, np.float32).tolist()])
