"""The true average, and the error of a network's values against it."""

import math

import numpy as np

from accgossip.arrays import Floats

_EXACT_COLUMNS = 1024


def _column_sums(table: Floats) -> Floats:
    if table.shape[1] > _EXACT_COLUMNS:
        return np.asarray(table.sum(axis=0))
    return np.array([math.fsum(column) for column in table.T.tolist()])


class ErrorMetric:
    """Measures ‖x − x*‖² / ‖c − x*‖² for inputs c of shape (nodes, columns), at any magnitude."""

    def __init__(self, inputs: Floats) -> None:
        n = len(inputs)
        # The mean is held as high + low, so that its own rounding is not mistaken for the nodes' error.
        self._high = _column_sums(inputs) / n
        if inputs.shape[1] > _EXACT_COLUMNS:
            self._low = _column_sums(inputs - self._high) / n
        else:
            self._low = _column_sums(np.vstack([inputs, np.broadcast_to(-self._high, inputs.shape)])) / n
        self.mean: Floats = self._high + self._low
        # Dividing by the spread first keeps the squares of 1e200 and of 1e-200 in range.
        self._scale = float(np.abs(inputs - self._high - self._low).max()) or 1.0
        self._initial = float(self._squares(inputs[None])[0]) or 1.0
        varied = inputs.max(axis=0) > inputs.min(axis=0)
        last_places = np.spacing(np.abs(inputs).max(axis=0))[varied] / self._scale
        self.resolution = n * float(np.square(last_places).sum()) / self._initial
        """The error if every value were off by one unit in the last place of the largest input."""

    def _squares(self, samples: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            off = samples - self._high
            off -= self._low
            off /= self._scale
            off *= off
            return np.asarray(off.reshape(len(samples), -1).sum(axis=1))

    def errors(self, samples: Floats) -> Floats:
        """The relative error of each sample in an array of shape (samples, nodes, columns)."""
        return self._squares(samples) / self._initial
