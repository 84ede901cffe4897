"""NumPy and networkx may change what a seed draws. These tests show when a new version does."""

import zlib

import pytest

from accgossip.readers import load_values
from accgossip.topologies.generators import generate


def test_a_seed_gives_the_same_gaussian_values():
    few, many = (
        load_values(None, generate(f"path:{n}"), seed=s, notify=pytest.fail) for n, s in ((3, 0), (20000, 7))
    )
    assert few.array.tolist() == [0.1257302210933933, -0.1321048632913019, 0.6404226504432821]
    # Single precision leaves out the last bits of the rare values that pass through the system's logarithm.
    assert zlib.crc32(many.array.astype("<f4").tobytes()) == 54076085


@pytest.mark.parametrize(
    ("topology", "checksum"),
    [
        ("rgg:100", 3936811829),
        ("regular:64,4", 4281513516),
        ("regular:20,2", 946458355),
        ("regular:12,9", 1676384620),
    ],
)
def test_a_seed_gives_the_same_random_graph(topology, checksum):
    assert zlib.crc32(generate(topology, 1).edges.astype("<i8").tobytes()) == checksum
