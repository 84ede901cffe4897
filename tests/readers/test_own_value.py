import numpy as np
import pytest

from accgossip.cli.own_value import own_value
from accgossip.errors import InputError


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("18.5\n", 18.5),
        ("−1e-3", -0.001),
        ("1\xa0018.5", 1018.5),
        ("# read at noon\n18.5", 18.5),
        ("[18.5]", [18.5]),
        ('[1, "2.5"]', [1, 2.5]),
        ("100 200\n300", [100, 200, 300]),
    ],
)
def test_a_number_or_a_vector_from_a_flag_or_a_file(read, text, right):
    for value in (
        own_value(text, None),
        own_value(None, read.file(text.replace("\n", "\r").encode("utf-16"))),
    ):
        assert isinstance(value, np.ndarray if isinstance(right, list) else float)
        assert np.array_equal(value, right)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,234", "'1,234' may be one number or several"),
        ("nan", "NaN"),
        ("1 warm", "number 2: 'warm' is not a number"),
        ("[1, null]", "number 2: 'null' is not a number"),
        ("[[1], [2]]", "number 1: "),
        ("[1] [2]", "number 1: "),
        ("[]", "no number"),
        (" ", "no number"),
        ("1e301", "beyond the limit"),
    ],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(InputError, match=f"--value.*{message}"):
        own_value(text, None)


def test_the_value_comes_from_one_place_or_none(read):
    assert own_value(None, None) is None
    with pytest.raises(InputError, match="not both"):
        own_value("1", read.file("2"))
    with pytest.raises(InputError, match="absent: cannot be read"):
        own_value(None, read.folder / "absent")
