"""NumPy's and MATLAB's binary files. Nothing is unpickled, and sizes are checked before unpacking."""

import io
import subprocess
import sys
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accgossip.limits import MAX_FILE_BYTES, check_graph_size, check_limit
from accgossip.readers.source import Reporter, Source

_MAT_HEADER_BYTES = 128
_MAT_COMPRESSED = 15
_MAT_TRIAL_S = 600
_MAT_TRIAL = """
import io, sys, scipy.io
data = io.BytesIO(sys.stdin.buffer.read())
print("began", flush=True)
try:
    scipy.io.loadmat(data)
finally:
    print("ended", flush=True)
"""


def read_arrays(source: Source) -> dict[str, Any] | None:
    """The dense and sparse arrays of an .npy, .npz or .mat file by name, or None for any other file.

    The array of an .npy file is named "", and a field of a MATLAB struct is named like "Problem.A".
    Raises InputError for a damaged file, or one that is too large.
    """
    data, reporter = source.data, source.reporter
    if source.is_npy:
        return {"": parse_npy(data, reporter)}
    if source.is_npz:
        return _read_npz(data, reporter)
    return _read_mat(data, reporter) if source.is_mat else None


def parse_npy(data: bytes, reporter: Reporter) -> NDArray[Any]:
    """A view of the array in an .npy file. Raises InputError unless it holds real numbers."""
    with reporter.parsing("npy"):
        array = _view(data)
    if array.dtype.kind not in "biuf":
        pickled = "; it is a pickle, which is never loaded, so save it with dtype float"
        raise reporter.error(
            f"the array holds {array.dtype}, not real numbers" + pickled * array.dtype.hasobject
        )
    return array


def _view(data: bytes) -> NDArray[Any]:
    """Unlike np.load, a view takes no memory on the word of the header. Pickled objects come back empty."""
    stream = io.BytesIO(data)
    old = np.lib.format.read_magic(stream) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read_header(stream)
    if dtype.hasobject:
        return np.empty(0, object)
    return np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape, order="F" if fortran else "C")


def _read_npz(data: bytes, reporter: Reporter) -> dict[str, Any]:
    import zipfile

    with reporter.parsing("npz"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        size = sum(member.file_size for member in members)
        check_limit(size, MAX_FILE_BYTES, "bytes after decompression", reporter.name)
        arrays: dict[str, Any] = {member.filename[:-4]: _view(archive.read(member)) for member in members}
        # scipy.sparse.save_npz writes one matrix as several arrays; others put a prefix before those names.
        for prefix in [name.removesuffix("shape") for name in arrays if name.endswith("shape")]:
            if f"{prefix}data" in arrays:
                parts = {
                    name[len(prefix) :]: part for name, part in arrays.items() if name.startswith(prefix)
                }
                arrays = {name: part for name, part in arrays.items() if not name.startswith(prefix)}
                arrays[prefix.rstrip("_.")] = _sparse(parts, reporter)
    return arrays


def _sparse(parts: dict[str, Any], reporter: Reporter) -> Any:
    from scipy import sparse

    rows, columns = map(int, parts["shape"])
    check_graph_size(min(rows, columns), 0, reporter.name)
    layout = parts["format"].astype(str).item() if "format" in parts else "csr"
    if layout == "coo":
        row, column = parts["coords"] if "coords" in parts else (parts["row"], parts["col"])
        return sparse.coo_array((parts["data"], (row, column)), shape=(rows, columns))
    if layout == "dia":
        return sparse.dia_array((parts["data"], parts["offsets"]), shape=(rows, columns))
    build: Any = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}[layout]
    matrix = build((parts["data"], parts["indices"], parts["indptr"]), shape=(rows, columns), copy=True)
    matrix.check_format(full_check=True)
    return matrix


def _read_mat(data: bytes, reporter: Reporter) -> dict[str, Any]:
    from scipy.io import loadmat

    with reporter.parsing("MATLAB data"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy warns of objects that it skips, and of its own defaults.
        size = 0
        for chunk in _unpacked_chunks(data):
            size += len(chunk)
            if size > MAX_FILE_BYTES:
                raise reporter.error(f"larger after decompression than the limit of {MAX_FILE_BYTES:,} bytes")
        _check_mat_in_child(data)
        stream: Any = io.BytesIO(data)
        variables = loadmat(stream)
        return dict(_fields({name: item for name, item in variables.items() if not name.startswith("__")}))


def _check_mat_in_child(data: bytes) -> None:
    """One damaged byte can crash SciPy's parser and its process, so a child process tries the file first."""
    try:
        command = [sys.executable, "-P", "-c", _MAT_TRIAL]
        child = subprocess.run(command, input=data, capture_output=True, timeout=_MAT_TRIAL_S, check=False)
    except OSError:
        return  # An embedded Python may have no interpreter to start.
    if child.stdout.split() == [b"began"]:
        raise ValueError("the file is damaged")


def _unpacked_chunks(data: bytes) -> Iterator[bytes]:
    """The content of a MAT-file's compressed variables, a piece at a time."""
    tag = np.dtype("<u4" if data[_MAT_HEADER_BYTES - 2 : _MAT_HEADER_BYTES] == b"IM" else ">u4")
    offset = _MAT_HEADER_BYTES
    while offset + 8 <= len(data):
        kind, size = np.frombuffer(data, tag, 2, offset).tolist()
        start, offset = offset + 8, offset + 8 + size
        if kind == _MAT_COMPRESSED:
            stream = zlib.decompressobj()
            for at in range(start, min(offset, len(data)), 2**14):
                yield stream.decompress(data[at : min(at + 2**14, offset)])


def _fields(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, item in variables.items():
        if getattr(item, "dtype", None) is None:
            continue
        if item.dtype.names and item.size == 1:
            yield from _fields({field: item.flat[0][field] for field in item.dtype.names}, f"{prefix}{name}.")
            continue
        if hasattr(item, "check_format"):
            item.check_format(full_check=True)
        yield prefix + name, item
