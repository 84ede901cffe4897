"""Labelled values are aligned by label, or refused."""

import pandas as pd
import pytest

import accgossip
from accgossip.errors import InputError
from accgossip.topologies.generators import generate

FIRST, SECOND = {"heat": 20.0, "damp": 80.0}, {"damp": 70.0, "heat": 30.0}
PAIR = generate("path:2")


@pytest.mark.parametrize("vector", [dict, pd.Series])
@pytest.mark.parametrize("nodes", [list, lambda entries: dict(enumerate(entries)), pd.Series])
def test_vectors_are_aligned_by_label(vector, nodes):
    result = accgossip.simulate("path:2", nodes([vector(FIRST), vector(SECOND)]))
    assert (tuple(result.columns), list(result.true_average)) == (("heat", "damp"), [25, 75])


def test_a_label_can_be_chosen(read):
    assert read.values([FIRST, SECOND], PAIR, columns="damp").array.tolist() == [80, 70]


def test_a_series_with_no_labels_is_a_plain_vector(read):
    values = read.values([pd.Series([1, 2]), [3, 4]], PAIR)
    assert (values.columns, values.array.tolist()) == (("1", "2"), [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (pd.Series({"heat": 1, "wind": 2}), "node '1' has 'heat', 'wind', but node '0' has 'heat', 'damp'"),
        ({"heat": 1}, "labels differ"),
        ([1, 2], "node '1' has no labels"),
        (3, "node '1' has no labels"),
        ({"heat": 1, "damp": "wet"}, "node '1' has .*wet"),
    ],
)
def test_labels_that_differ_are_refused(read, second, message):
    with pytest.raises(InputError, match=message):
        read.values([pd.Series(FIRST), second], PAIR)


def test_repeated_labels_cannot_be_reordered(read):
    with pytest.raises(InputError, match="'a' repeat"):
        read.values([pd.Series([1, 2, 3], list("aab")), pd.Series([1, 2, 3], list("aba"))], PAIR)


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (pd.DataFrame([SECOND, FIRST], index=[1, 0])[["heat", "damp"]], {}),
        (pd.DataFrame({"node": [1, 0], "heat": [30, 20], "damp": [70, 80]}), {}),
        (pd.DataFrame({"at": [1, 0], "heat": [30, 20], "damp": [70, 80]}), {"id_column": "at"}),
        (pd.DataFrame({"note": "ok", "damp": [80, 70], "heat": [20, 30]}), {"columns": ["heat", "damp"]}),
        (pd.DataFrame({1: [30, 70], 0: [20, 80]}), {"transpose": True}),
        ([pd.Series({1: 30, 0: 20}), pd.Series({0: 80, 1: 70})], {"transpose": True}),
    ],
)
def test_a_data_frame_goes_by_its_labels(read, values, options):
    assert read.values(values, PAIR, **options).array.tolist() == [[20, 80], [30, 70]]
