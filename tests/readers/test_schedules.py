import pytest

from accgossip.errors import InputError

GRAPH = "1 2\n2 10\n"


@pytest.mark.parametrize(
    "content",
    [
        "10 2\n1 2\n2 10\n",
        "# ticks\r10\t2.0\r\r1\t2\r2\t10".encode("utf-16"),
        "Run 4\n\ntick;from;to\n0;10;2\n1;1;2\n2;2;10\n",
        [(10, 2), ("1", "2"), (2, 10)],
    ],
    ids=range(4),
)
def test_every_tick_is_kept_in_order(read, content):
    assert read.schedule(content, read.graph(GRAPH)).tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 2\n\n1 10\n", "line 3: '1 10' is not an edge"),
        ("1 2\n2 2\n", "line 2: '2 2' is not an edge"),
        ("x y\n1 2\n", "line 1: .*there is no node 'x'"),
        ("1 2\nfrom to\n1 2\n", "line 2: "),
        ("1 2\n1 2 10\n", "line 2: expected the names of two nodes"),
        ([(1, 2), (1, 10)], "pair 2: '1 10' is not an edge"),
        ([], "no edges"),
    ],
)
def test_a_line_that_is_no_edge_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read.schedule(content, read.graph(GRAPH))
