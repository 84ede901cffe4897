"""Values as one row of numbers, and back. Tensors are in tests/torch."""

import collections
import subprocess
import sys
import types

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from accgossip import InputError
from accgossip.node.values import difference, flatten

BLOCK = np.arange(24.0).reshape(2, 3, 4)
Pair = collections.namedtuple("Pair", "w b")


def row(x):
    flat = flatten(x)
    return flat.read(0, flat.size)


def doubled(x):
    return flatten(x).restore([2 * row(x)])


@pytest.mark.parametrize(
    ("x", "dtype"),
    [
        (np.array(3.0), "f8"),
        (BLOCK.T[::2], "f8"),
        (BLOCK.astype(">f8"), ">f8"),
        (BLOCK.astype("f2"), "f2"),
        (BLOCK.astype("u1"), "f8"),
        (BLOCK > 3, "f8"),
        ((BLOCK * (1 + 2j)).astype("c8").T, "c8"),
        (np.empty((0, 3)), "f8"),
        (np.ma.array([1.0, 2.0]), "f8"),
        ([], "f8"),
        ([1, 2j], "c16"),
        (((1, 2), [3, 4.5]), "f8"),
        (range(3), "f8"),
        ([np.ones(2, "f4"), np.zeros(2, "f4")], "f4"),
    ],
)
def test_arrays_and_rectangular_lists_give_one_array(x, dtype):
    result = doubled(x)
    assert type(result) is np.ndarray and result.dtype == dtype and result.flags.writeable
    np.testing.assert_array_equal(result, 2 * np.asarray(x), strict=False)
    assert result.shape == np.shape(x) and not np.shares_memory(result, x)


@pytest.mark.parametrize(
    ("x", "kind"),
    [(3, float), (True, float), (1j, complex), (np.float32(2), np.float32), (np.int8(2), np.float64)],
)
def test_a_number_gives_a_number(x, kind):
    assert type(doubled(x)) is kind and doubled(x) == 2 * x


def test_containers_keep_their_class_and_order():
    x = collections.OrderedDict(
        z=[np.ones(2, "f4"), np.ones(2, "f2")],
        a=Pair(np.ones((2, 2)), 4),
        m=collections.defaultdict(list, {2: (1, 2), "k": {}}),
        r=types.MappingProxyType({"k": [[1], [2, 3]]}),
    )
    result = doubled(x)
    assert type(result) is collections.OrderedDict and list(result) == ["z", "a", "m", "r"]
    assert type(result["z"]) is list and [layer.dtype for layer in result["z"]] == ["f4", "f2"]
    assert type(result["a"]) is Pair and result["a"].b == 8
    assert result["m"] == {2: (2, 4), "k": {}} and result["m"].default_factory is list
    assert result["r"] == {"k": [[2], [4, 6]]}
    assert x["m"][2] == (1, 2)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 5), max_size=6), st.lists(st.integers(0, 30), max_size=5))
def test_any_cuts_read_and_restore_the_same_numbers(sizes, cuts):
    x = {f"k{k}": np.arange(size, dtype="f4" if k % 2 else "f8") + 10 * k for k, size in enumerate(sizes)}
    flat = flatten(dict(reversed(x.items())))
    edges = [0, *sorted(min(cut, flat.size) for cut in cuts), flat.size]
    pieces = [flat.read(edges[k], edges[k + 1]) for k in range(len(edges) - 1)]
    assert np.concatenate(pieces).tolist() == [number for layer in x.values() for number in layer]
    np.testing.assert_equal(flat.restore(pieces), x)


def test_equal_precisions_make_one_span():
    assert flatten({"a": [1, 2], "b": 3.0}).spans(0, 3) == [(0, 3, "float64")]


def test_pieces_are_reused_only_on_request():
    flat, piece = flatten({"a": np.zeros((1, 2)), "b": np.zeros(1, "f4")}), np.arange(3.0)
    assert not np.shares_memory(flat.restore([piece])["a"], piece)
    reused = flat.restore([piece], reuse=True)
    assert np.shares_memory(reused["a"], piece) and reused["b"].dtype == "f4" and reused["b"] == 2


@pytest.mark.parametrize("count", [2, 4])
def test_restoring_the_wrong_count_fails(count):
    with pytest.raises(ValueError, match="than 3 numbers"):
        flatten(np.zeros(3)).restore([np.zeros(count)])


def test_float32_is_read_in_place_and_wider_types_lose_nothing():
    x = {"a": np.ones(4, "f4"), "b": np.ones(2, "f2"), "c": np.array([2**40 + 1])}
    flat = flatten(x)
    assert np.shares_memory(flat.read(1, 3), x["a"])
    assert flat.read(0, 6).dtype == "f4" and flat.spans(1, 6) == [(0, 3, "float32"), (3, 5, "float16")]
    assert flat.read(5, 7).tolist() == [1, 2**40 + 1] and flat.spans(6, 7) == [(0, 1, "float64")]


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ([[1, 2], [3, 4]], np.array([[1, 2], [3, 4]], "f4")),
        ({"k": [np.array([1, 2]), (3, 4)]}, {np.str_("k"): np.array([[1.0, 2], [3, 4]])}),
        ({"a": 1, 2: 2, (1, "x"): 3}, {(1.0, "x"): 3, np.int64(2): 2, "a": 1}),
        (pd.Series({"heat": 20.0, "damp": 80.0}), pd.Series({"damp": 80, "heat": 20})),
        (pd.Series(range(12)).iloc[::-1], np.arange(12)),
        (
            pd.DataFrame({"x": [1, 2], "y": [3, 4]}, ["p", "q"]),
            pd.DataFrame({"y": [4, 3], "x": [2, 1]}, ["q", "p"]),
        ),
        (
            pd.Series([1], pd.to_datetime(["2020-01-01 12:00Z"])),
            pd.Series([1], pd.to_datetime(["2020-01-01 13:00+01:00"])),
        ),
    ],
)
def test_values_that_line_up(a, b):
    assert flatten(a).layout == flatten(b).layout
    assert row(a).tolist() == row(b).tolist()


@pytest.mark.parametrize(
    ("a", "b", "words"),
    [
        (np.ones((2, 3)), np.ones((3, 2)), ("shape (2, 3)", "shape (3, 2)")),
        (1.0, [1.0], ("shape ()", "shape (1,)")),
        ([1j], [1.0], ("complex numbers of shape (1,)", "shape (1,)")),
        ({"a": 1, "b": 2}, {"a": 1, "c": 2}, ("shape () at ['b']", "shape () at ['c']")),
        ({"1": 1}, {1: 1}, ("shape () at ['1']", "shape () at [1]")),
        ({0: 1, 1: [1, 2]}, [1, [1, 2]], ("a dict of 2", "a list of 2")),
        (pd.Series({"a": 1}), pd.Series({"b": 1}), ("the label 'a'", "the label 'b'")),
        (pd.Series({"a": 1}), [1], ("the label 'a'", "shape (1,)")),
        ([pd.Series({"a": 1})], [pd.Series({"b": 1})], ("the label 'a' at [0]", "the label 'b' at [0]")),
        (pd.DataFrame({"a": [1]}), pd.DataFrame({"b": [1]}), ("the column 'a'", "the column 'b'")),
    ],
)
def test_values_that_do_not_line_up(a, b, words):
    assert flatten(a).layout != flatten(b).layout
    assert difference(flatten(a).outline, flatten(b).outline) == words


def test_the_outline_is_bounded_and_still_differs():
    common = {f"{'k' * 500}{k}": 1 for k in range(1000)}
    a, b = flatten({**common, "y": 1}), flatten({**common, "z": 1})
    assert sum(map(len, a.outline)) < 70_000
    assert a.layout != b.layout and "further entries" in difference(a.outline, b.outline)[0]


def test_tables_come_back_with_their_own_labels_and_dtypes():
    index = pd.MultiIndex.from_tuples([("z", 1), ("a", 2), ("m", 0)], names=["site", "floor"])
    frame = pd.DataFrame(
        {
            "y": np.array([1, 2, 3], "f4"),
            "x": [4, 5, 6],
            "n": pd.array([1, 2, 3], "Float64"),
            "c": [1j, 2, 3],
        },
        index,
    )
    pd.testing.assert_frame_equal(doubled(frame), (2 * frame).astype({"x": float}))
    pd.testing.assert_series_equal(doubled(frame["y"]), 2 * frame["y"])


def cyclic():
    x = []
    x.append(x)
    return x


@pytest.mark.parametrize(
    ("x", "words"),
    [
        ([[1.0, np.nan]], "the value is NaN at index [0, 1]; it must be finite, and at most 1e+300 in size"),
        (float("inf"), "the value is inf; it must"),
        (np.array([1, np.inf], "f4"), "inf at index [1]"),
        (np.array([1, complex(0, np.nan)]), "NaN at index [1]"),
        ({"layer": {"bias": [0, 0, 0, -1e301]}}, "-1e+301 at ['layer']['bias'][3]"),
        ([2**53], "at most 9.01e+15"),
        (pd.Series({"b": 2**53}), "at most 9.01e+15"),
        (2**70, "not a larger integer"),
        (pd.Series({"z": None, "a": 1}, dtype="Int64"), "NaN at label ['z']"),
        (pd.Series([1, 2], ["a", "a"]), "the label 'a' twice"),
        (pd.Series([1, 2], [0, 0]), "the label 0 twice"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "the label 'a' twice"),
        (pd.DataFrame({"a": ["1"]}), "must be float"),
        (pd.Series([1], dtype="category"), "not category"),
        (np.ma.array([1, 2], mask=[0, 1]), "masked entries"),
        ([np.ma.array([1, 2], mask=[0, 1])] * 2, "at [0] has masked entries"),
        ({"a": [1, None]}, "at ['a'][1] must be float, complex or integer of at most 64 bits, not NoneType"),
        ("12", "not str"),
        ({1.0, 2.0}, "not set"),
        (np.array(["2020"], "datetime64[Y]"), "not datetime64"),
        ({object(): 1}, "a key of type object"),
        (cyclic(), "contains itself"),
    ],
)
def test_bad_values_are_refused_with_their_place(x, words):
    with pytest.raises(InputError) as caught:
        flatten(x).check_finite()
    assert words in str(caught.value)


def test_neither_torch_nor_pandas_is_imported():
    script = (
        "import sys; from accgossip.node.values import flatten; flatten({'a': [1, [2]]});"
        "sys.exit('torch' in sys.modules or 'pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == 0
