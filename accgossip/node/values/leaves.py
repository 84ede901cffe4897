"""The blocks of numbers in a value. torch and pandas are recognised through sys.modules, never imported."""

import functools
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accgossip.errors import InputError
from accgossip.limits import MAX_MAGNITUDE
from accgossip.node.values.labels import canonical_order, repeated

_EXACT_INTEGERS = 1 << 53
_FLOATING = {"float16", "bfloat16", "float32", "float64", "complex64", "complex128"}
_PARTS = {"complex64": "float32", "complex128": "float64"}


def named(path: str) -> str:
    """The place `path` as the subject of a message."""
    return f"the value at {path}" if path else "the value"


def is_instance(value: object, module: str, *classes: str) -> bool:
    """Whether `value` is of one of those classes. It cannot be while the module is not imported."""
    loaded = sys.modules.get(module)
    return any(isinstance(value, getattr(loaded, name, ())) for name in classes)


@functools.lru_cache(64)  # NumPy takes microseconds for it, and a model has hundreds of leaves.
def _name(dtype: np.dtype[Any]) -> str:
    return dtype.name


def _result_type(dtype: np.dtype[Any], path: str) -> np.dtype[Any]:
    if dtype.kind in "biu":
        return np.dtype(np.float64)
    if _name(dtype) not in _FLOATING:
        raise _not_numbers(dtype, path)
    return dtype


def _precision(dtype: np.dtype[Any]) -> str:
    return _PARTS.get(_name(dtype), _name(dtype))


def _not_numbers(kind: object, path: str) -> InputError:
    return InputError(f"{named(path)} must be float, complex or integer of at most 64 bits, not {kind}")


class Leaf:
    """One NumPy array. Subclasses give their results another form."""

    def __init__(self, array: NDArray[Any], path: str) -> None:
        self.path, self.shape = path, array.shape
        self.dtype = _result_type(array.dtype, path)
        self.precisions = [_precision(self.dtype)]
        self.complex = array.dtype.kind == "c"
        if _name(array.dtype) == "bfloat16":
            array = array.astype(np.float32)
        self.numbers = real_view(np.ascontiguousarray(array))

    def labels(self) -> Iterator[str]:
        """Lines that another node's leaf must share, apart from the shape."""
        return iter(())

    def restore(self, array: NDArray[Any]) -> Any:
        """The caller's form of `array`, a new array of this leaf's shape and dtype."""
        return array

    def check_finite(self) -> None:
        """Raise InputError for the first number that is not finite, or is too large to average."""
        numbers = self.numbers
        largest = MAX_MAGNITUDE if numbers.dtype.kind == "f" else _EXACT_INTEGERS - 1
        if not numbers.size or -largest <= float(numbers.min()) <= float(numbers.max()) <= largest:
            return
        first = int(np.argmin(np.abs(numbers.astype(np.float64)) <= largest))
        found = "NaN" if np.isnan(numbers[first]) else f"{float(numbers[first]):g}"
        index = [int(k) for k in np.unravel_index(first // (1 + self.complex), self.shape)]
        place = self._place(index)
        raise InputError(
            f"the value is {found}{place and ' at ' + place}; "
            f"it must be finite, and at most {largest:.3g} in size"
        )

    def _place(self, index: list[int]) -> str:
        return f"{self.path or 'index '}{index}" if index else self.path


def real_view(array: NDArray[Any]) -> NDArray[Any]:
    """A contiguous array as one row of real numbers, with each imaginary part after its real part."""
    row = array.reshape(-1)
    return row.view(row.real.dtype) if row.dtype.kind == "c" else row


class Number(Leaf):
    """One Python or NumPy number."""

    def __init__(self, value: Any, array: NDArray[Any], path: str) -> None:
        super().__init__(array, path)
        self._numpy = isinstance(value, np.generic)

    def restore(self, array: NDArray[Any]) -> Any:
        return array[()] if self._numpy else array.item()


class Numbers(Leaf):
    """A list or a tuple of Python numbers."""

    def __init__(self, value: Any, path: str) -> None:
        super().__init__(as_array(value, path), path)
        self._kind = type(value)

    def restore(self, array: NDArray[Any]) -> Any:
        return self._kind(array.tolist())


class Tensor(Leaf):
    """A torch tensor on any device. The result needs no gradient.

    With `keep_integers`, integers are rounded to their own type. A module's state needs that, because
    `load_state_dict` would truncate a count of 6.999999 to 6.
    """

    def __init__(self, tensor: Any, path: str, keep_integers: bool) -> None:
        kind = str(tensor.dtype).removeprefix("torch.")
        floating = tensor.is_floating_point() or tensor.is_complex()
        if floating and kind not in _FLOATING:
            raise _not_numbers(kind, path)
        if is_instance(tensor, "torch.masked", "MaskedTensor"):
            raise InputError(f"{named(path)} has masked entries")
        try:
            array = tensor_array(tensor.detach().float() if kind == "bfloat16" else tensor)
        except (TypeError, RuntimeError, ValueError, BufferError) as error:
            raise InputError(f"{named(path)} is not a dense tensor of numbers: {error}") from None
        super().__init__(array, path)
        if kind == "bfloat16":
            self.precisions = [kind]
        self._round = keep_integers and not floating
        self._device, self._torch_dtype = tensor.device, tensor.dtype if floating or keep_integers else None

    def restore(self, array: NDArray[Any]) -> Any:
        if self._round:
            np.rint(array, out=array)
        result = sys.modules["torch"].from_numpy(array).to(dtype=self._torch_dtype)
        try:
            return result.to(self._device)
        except TypeError:  # Integers give float64, which Apple's MPS lacks. That result stays on the CPU.
            return result


def tensor_array(tensor: Any) -> NDArray[Any]:
    """A tensor's numbers, which share its memory if it is on the CPU.

    `Tensor.numpy` would forbid for good that the tensor is resized, as quantization's observers do.
    """
    torch = sys.modules["torch"]
    plain = tensor.detach().cpu()
    if plain.is_conj() or plain.is_neg():
        plain = plain.resolve_conj().resolve_neg()
    if type(plain) is torch.Tensor and plain.layout is torch.strided and not plain.is_quantized:
        return np.from_dlpack(plain)
    return plain.clone().numpy()  # type: ignore[no-any-return]


class Table(Leaf):
    """A pandas Series or DataFrame, with its labels in canonical order.

    The labels 0, 1, 2, … are positions, so a table that has no others lines up with a plain array.
    Every one of its numbers is held to the precisions of all its columns.
    """

    def __init__(self, table: Any, path: str) -> None:
        self._axes, self._name = table.axes, table.name if table.ndim == 1 else None
        given = list(table.dtypes) if table.ndim == 2 else [table.dtype]
        plain = [getattr(dtype, "numpy_dtype", dtype) for dtype in given]
        for dtype in plain:
            if not isinstance(dtype, np.dtype):
                raise _not_numbers(dtype, path)
        results = [_result_type(dtype, path) for dtype in plain]
        self._dtypes = [own if p == r else r for own, p, r in zip(given, plain, results, strict=True)]
        if all(dtype.kind in "iu" for dtype in plain) and not table.isna().to_numpy().any():
            array = table.to_numpy(np.result_type(np.int8, *plain))
        else:
            array = table.astype(np.result_type(np.float16, *results)).to_numpy()
        self._orders, self._texts = zip(*(_sort_axis(axis, path) for axis in self._axes), strict=True)
        super().__init__(array[np.ix_(*self._orders)], path)
        self.precisions = sorted(set(map(_precision, results)))

    def labels(self) -> Iterator[str]:
        for word, texts in zip(("label", "column"), self._texts, strict=False):
            yield from (f"the {word} {text}" for text in texts)

    def restore(self, array: NDArray[Any]) -> Any:
        pandas = sys.modules["pandas"]
        array = array[np.ix_(*map(np.argsort, self._orders))]
        if array.ndim == 1:
            return pandas.Series(array, self._axes[0], name=self._name).astype(self._dtypes[0])
        # A real column beside a complex one has been carried as complex.
        columns = {
            k: pandas.Series(array[:, k] if dtype.kind == "c" else array[:, k].real).astype(dtype)
            for k, dtype in enumerate(self._dtypes)
        }
        frame = pandas.DataFrame(columns, index=range(len(array)))
        return frame.set_axis(self._axes[0], axis=0).set_axis(self._axes[1], axis=1)

    def _place(self, index: list[int]) -> str:
        labels = (texts[k] if texts else str(k) for texts, k in zip(self._texts, index, strict=True))
        return f"{self.path or 'label '}[{', '.join(labels)}]"


def _sort_axis(axis: Any, path: str) -> tuple[NDArray[np.intp], list[str]]:
    """The positions of the labels in canonical order, and their texts, of which 0, 1, 2, … need none."""
    if axis.dtype.kind in "iu" and not axis.hasnans:
        if axis.has_duplicates:
            raise repeated(str(axis[axis.duplicated()][0]), named(path))
        order = np.argsort(axis.to_numpy())
        if np.array_equal(axis.to_numpy()[order], np.arange(len(axis))):
            return order, []
    ordered = canonical_order(axis, named(path))
    return np.array([position for _, position in ordered], np.intp), [text for text, _ in ordered]


def as_array(value: Any, path: str) -> NDArray[Any]:
    """`value` as NumPy reads it. Raises InputError where that fails or would drop a mask."""
    # No value is masked unless that module is loaded, and loading it is slow.
    if "numpy.ma" in sys.modules and np.ma.is_masked(value):
        raise InputError(f"{named(path) if path else 'the array'} has masked entries")
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{named(path)} is not an array of numbers: {error}") from None
    if array.dtype.kind in "OSU" and not array.ndim and not isinstance(value, np.ndarray):
        raise _not_numbers("a larger integer" if isinstance(value, int) else type(value).__name__, path)
    return array


def make_leaf(value: Any, path: str, in_module_state: bool) -> Leaf:
    """The leaf for anything that is not a container. Raises InputError unless it holds numbers."""
    if is_instance(value, "torch", "Tensor"):
        return Tensor(value, path, keep_integers=in_module_state)
    if is_instance(value, "pandas", "Series", "DataFrame"):
        return Table(value, path)
    array = as_array(value, path)
    return Leaf(array, path) if array.ndim or isinstance(value, np.ndarray) else Number(value, array, path)
