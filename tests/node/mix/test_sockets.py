"""`mix` and `catch_up` on real sockets, with values of many pieces."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from accgossip import Node
from tests.processes import free_addresses


def together(count, program):
    where = free_addresses(count)

    def live(place):
        around = {str(k): where[k] for k in (place - 1, place + 1) if 0 <= k < count}
        with Node(str(place), where[place], around) as node:
            return program(place, node)

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(live, range(count)))


def model(k):
    return {
        "wide": np.full((700, 500), k, "f4"),
        "layers": [np.full(3, k, "f2"), np.full(2, k * 1j)],
        "count": k,
        "table": pd.Series({"a": k, "b": 2.0 * k}).iloc[:: -1 if k else 1],
    }


def test_a_model_reaches_the_mean_and_each_node_closes_as_soon_as_it_is_done():
    def program(place, node):
        x = given = model(place)
        for _ in range(4):
            x = node.mix(x, rounds=3)
        np.testing.assert_array_equal(given["wide"], place)
        return x

    for x in together(3, program):
        assert (x["wide"].dtype, x["layers"][0].dtype) == ("f4", "f2")
        found = [x["wide"].min(), x["wide"].max(), x["layers"][1][0] / 1j, x["count"], x["table"]["b"] / 2]
        np.testing.assert_allclose(found, 1, rtol=1e-6)


def test_a_large_value_is_taken_from_a_neighbour():
    theirs = np.arange(3_000_000, dtype="f4")

    def program(place, node):
        if place == 0:
            return node.mix(node.mix(theirs))
        node.mix(theirs)
        x, step = node.catch_up(np.zeros_like(theirs))
        assert step == 1
        return node.mix(x)

    np.testing.assert_array_equal(together(2, program), [theirs] * 2)
