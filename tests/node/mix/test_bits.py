"""Few bits on the wire, and few bits in the caller's own type."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from accgossip import InputError
from accgossip.node.training import Part, mix_parts
from accgossip.node.values.encoding import BLOCK, QUANTIZED, QuantizedEntries
from accgossip.wire.codec import WireError
from tests.node.jobs import loop


@given(
    st.sampled_from([16, 8, 4]),
    st.sampled_from(["f4", "f8"]),
    st.integers(0, 200),
    st.sampled_from([0, 1e-44, 1e-37, 1, 1e33]),
)
def test_both_ends_get_the_same_numbers_within_half_a_level(bits, dtype, size, scale):
    numbers = (np.random.default_rng(size).standard_normal(size) * scale).astype(dtype)
    numbers[::5] = 0
    data, own = QUANTIZED[bits].encode(numbers)
    np.testing.assert_array_equal(QUANTIZED[bits].decode(data, own), own)
    assert own.dtype == dtype and not own[::5].any()
    assert len(data) == -(-size * bits // 8) + -(-size // BLOCK) * numbers.itemsize
    for start in range(0, size, BLOCK):
        block = numbers[start : start + BLOCK]
        level = max(np.abs(block).max() / (2 ** (bits - 1) - 1), np.finfo(dtype).tiny)
        assert np.abs(own[start : start + BLOCK] - block).max() <= 0.51 * level
    with pytest.raises(WireError):
        QUANTIZED[bits].decode(data + b"1", own)


@pytest.mark.parametrize("bits", [16, 8, 4])
def test_few_bits_keep_the_sum_and_reach_the_mean(job, bits):
    inputs = np.random.default_rng(0).standard_normal((8, 1280))

    def program(place, node):
        x = node.mix(inputs[place], bits=bits)
        x = node.mix(x, bits=bits)
        return node.last.bytes_sent, x, loop(node, x, 30, bits=bits)

    sent, early, late = zip(*job(nx.cycle_graph(8)).run(program), strict=True)
    assert max(sent) < 2 * (1280 * (bits + 1) / 8 + 500)
    np.testing.assert_allclose(sum(early), inputs.sum(axis=0), atol=1e-13)
    np.testing.assert_allclose(late, [inputs.mean(axis=0)] * 8, atol=1e-5)


@given(
    st.sampled_from([16, 8, 4]),
    st.sampled_from(["f4", "f8"]),
    st.lists(
        st.tuples(st.integers(1, 150), st.sampled_from([0, 1e-44, 1e-9, 1, 1e33])), min_size=2, max_size=5
    ),
)
def test_each_entry_is_rounded_to_its_own_size_and_never_grows_on_the_wire(bits, dtype, forms):
    entries = [(np.random.default_rng(size).normal(0, scale, size)).astype(dtype) for size, scale in forms]
    numbers, edges = np.concatenate(entries), [0, *np.cumsum([size for size, _ in forms])]
    encoding = QuantizedEntries(bits, edges)
    data, own = encoding.encode(numbers)
    np.testing.assert_array_equal(encoding.decode(data, own), own, strict=True)
    assert own.dtype == dtype and len(data) <= numbers.nbytes
    for entry, rounded in zip(entries, np.split(own, edges[1:-1]), strict=True):
        level = max(np.abs(entry).max() / (2 ** (bits - 1) - 1), np.finfo(dtype).tiny)
        assert np.abs(rounded - entry).max() <= 0.52 * level
    with pytest.raises(WireError):
        encoding.decode(data + b"1", own)


@pytest.mark.parametrize("bits", [8, 4])
def test_a_counter_does_not_keep_small_weights_apart(job, monkeypatch, bits):
    monkeypatch.setattr("accgossip.node.values.pieces.PIECE_NUMBERS", 50)
    inputs = np.random.default_rng(0).normal(0, 0.01, (4, 2, 35))

    def program(place, node):
        # A list of rows lines up with an array, so both must be cut into the same blocks.
        state = {
            "count": 0.0,
            "empty": [],
            "weights": list(inputs[place]) if place % 2 else inputs[place],
            "z": 0,
        }
        for _ in range(25):
            state = node.mix(state | {"count": state["count"] + 256, "z": state["z"] - 1e6}, bits=bits)
        return state["weights"]

    weights = np.array(job(nx.cycle_graph(4)).run(program))
    np.testing.assert_allclose(weights.sum(axis=0), inputs.sum(axis=0), atol=1e-15)
    assert np.ptp(weights, axis=0).max() < 1e-7


def test_small_steps_on_large_weights_lose_nothing_to_four_bits(job):
    random = np.random.default_rng(0)
    weights, pushes = random.standard_normal(256), 1e-6 * random.standard_normal((4, 10, 256))

    def program(place, node):
        x = weights
        for push in pushes[place]:
            x = node.mix(x + push, bits=4)
        return x

    assert np.abs(job(nx.cycle_graph(4)).run(program) - (weights + pushes.mean(0).sum(0))).max() < 3e-6


@pytest.mark.parametrize(
    ("bits", "words"), [(8, "'1' has rounds=1, momentum=True, bits=8"), (2, "bits must")]
)
def test_bits_must_be_known_and_the_same_at_both_ends(job, bits, words):
    for error in job(nx.path_graph(2)).run(lambda k, node: node.mix([1.0], bits=bits if k else 4)):
        assert isinstance(error, InputError) and words in str(error)


def test_what_rounding_takes_off_a_float16_result_is_carried_to_the_next_call(job):
    def program(place, node):
        x = np.full(1, 1.0, "f2")
        for _ in range(40):
            x = node.mix(x + np.float16(2**-10 * (place == 0)))
        return float(x[0])

    assert sum(job(nx.path_graph(2)).run(program)) == pytest.approx(2 + 40 * 2**-10, abs=2**-10)


def test_a_part_crosses_only_links_whose_ends_give_the_same_group(job):
    nodes = job(nx.path_graph(3))

    def program(place, node):
        parts = [Part(4.0 * place, False), Part(4.0 * place, False, False, group=place // 2)]
        return mix_parts(node, parts, rounds=20, bits=8, settings="", timeout=60, wait=True)

    np.testing.assert_allclose(nodes.run(program), [[4, 2], [4, 2], [4, 8]], atol=1e-6)
