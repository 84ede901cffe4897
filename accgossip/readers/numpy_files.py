"""NumPy's files. Nothing is unpickled, and no memory is taken on the word of a header alone."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accgossip.readers.source import Reporter

NPY_SIGNATURE = b"\x93NUMPY"


def parse_npy(data: bytes, reporter: Reporter, kinds: str = "biuf") -> NDArray[Any]:
    """A view of the array in an .npy file. Raises InputError unless its dtype is of one of these kinds."""
    with reporter.parsing("npy"):
        stream = io.BytesIO(data)
        old = np.lib.format.read_magic(stream) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = read_header(stream)
        if dtype.kind not in kinds:
            pickled = ", as a pickle that is never loaded; save it with dtype float" * (dtype.kind == "O")
            raise reporter.error(f"the array holds {dtype}, not real numbers{pickled}")
        flat = np.frombuffer(data, dtype, offset=stream.tell())
        return flat.reshape(shape, order="F" if fortran else "C")
