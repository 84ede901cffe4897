import math

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from accgossip.errors import GossipError, GossipWarning, InputError
from accgossip.linear import InconsistentSystemError, kaczmarz, stopping
from accgossip.linear.system import normalised
from tests.dense import constants, iterate

pytestmark = pytest.mark.filterwarnings("error")
every_method = pytest.mark.parametrize("method", ["plain", "acc1", "acc2"])


def gaussian(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).standard_normal(shape)


def scattered(m, n, per_row=3):
    columns = np.random.default_rng(0).integers(n, size=m * per_row)
    return sp.coo_array((gaussian(m * per_row), (np.repeat(np.arange(m), per_row), columns)), shape=(m, n))


def ring(n):
    return sp.csr_array(sp.eye(n) - sp.eye(n, k=1) - sp.eye(n, k=1 - n))


def dense(A):
    return A.toarray() if sp.issparse(A) else A


def nearest(A, b, x0):
    return x0 + np.linalg.pinv(dense(A), rtol=1e-12) @ (b - A @ x0)


SYSTEMS = {
    "one number": np.array([[3.0]]),
    "one row": gaussian(1, 5),
    "one column": gaussian(7, 1),
    "rank one": gaussian(6, 1) @ gaussian(1, 4),
    "identity": np.eye(3),
    "square": gaussian(12, 12),
    "tall": gaussian(200, 15),
    "wide": gaussian(15, 200),
    "low rank": gaussian(60, 8) @ gaussian(8, 40),
    "sparse": scattered(400, 60),
    "sparse and wide": scattered(40, 500),
    "sparse with a full column": sp.hstack([scattered(300, 60), np.ones((300, 1))]),
    "ring": ring(30),
}


def problem(name):
    A = SYSTEMS[name]
    return A, A @ gaussian(A.shape[1], seed=1), gaussian(A.shape[1], seed=2)


@every_method
@pytest.mark.parametrize(
    "name", ["square", "tall", "low rank", "sparse", "sparse with a full column", "ring"]
)
@pytest.mark.parametrize("steps", [1, 2, 70, 600])
def test_the_iterates_are_those_of_algorithm_1(name, method, steps):
    A, b, x0 = problem(name)
    with pytest.warns(GossipWarning, match="kaczmarz did not converge"):
        result = kaczmarz(A, b, method=method, x0=x0, tol=1e-30, max_iterations=steps, seed=5)
    drawn = np.random.default_rng(5).integers(len(b), size=result.iterations)
    assert result.iterations == steps or result.status == "stalled"
    lengths = np.linalg.norm(dense(A), axis=1)
    expected = iterate(method, dense(A) / lengths[:, None], b / lengths, x0, drawn)
    np.testing.assert_allclose(result.x, expected, rtol=0, atol=1e-10)


@every_method
@pytest.mark.parametrize("name", SYSTEMS)
def test_it_finds_the_solution_nearest_the_start(name, method):
    A, b, x0 = problem(name)
    result = kaczmarz(A, b, method=method, x0=x0)
    error = np.linalg.norm(result.x - nearest(A, b, x0)) / max(np.linalg.norm(result.x), np.linalg.norm(x0))
    assert result.status == "converged"
    assert error - 1e-13 <= result.error_bound <= 1e-10


def test_acceleration_saves_iterations_on_a_ring():
    A, b, _ = problem("ring")
    plain, acc1, acc2 = (kaczmarz(A, b, method=method).iterations for method in ["plain", "acc1", "acc2"])
    assert plain > 3 * max(acc1, acc2)


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(stopping, "_SVD_WORK", 0)


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_large_system_gets_safe_constants_without_an_svd(name, as_if_large):
    A, b, x0 = problem(name)
    system = normalised(A, b, x0)
    lam, nu = constants(dense(system.rows))
    known = stopping.conditioning(system)
    assert 0.9 * lam < known.lam <= lam
    assert known.nu >= nu * (1 - 1e-12)
    np.testing.assert_allclose(kaczmarz(A, b, x0=x0).x, nearest(A, b, x0), rtol=0, atol=1e-8)


def test_a_sparse_system_far_too_large_to_be_dense():
    A = scattered(3000, 500_000)
    solution = A.T @ gaussian(3000)
    np.testing.assert_allclose(kaczmarz(A, A @ solution).x, solution, rtol=0, atol=1e-7)


@pytest.mark.parametrize("form", [np.array, sp.csr_matrix, sp.lil_array, sp.dok_array])
@pytest.mark.parametrize("size", [1e-100, 1.0, 1e100])
def test_scales_and_zero_rows_do_not_matter(form, size):
    A, b, _ = problem("sparse")
    scales = np.resize([1e200, 1e-200, 1.0, 0.0], len(b))
    result = kaczmarz(form(dense(A) * scales[:, None]), b * scales * size)
    np.testing.assert_allclose(result.x / size, gaussian(60, seed=1), rtol=0, atol=1e-8)


@pytest.mark.parametrize("size", [1e-300, 1e300])
def test_solutions_near_the_ends_of_float64(size):
    np.testing.assert_allclose(kaczmarz([[1, 1], [1, -2]], [3 * size, 0]).x, [2 * size, size], rtol=1e-9)


@pytest.mark.parametrize("A", [np.zeros((2, 3)), sp.csr_array((2, 3)), [[1, 1, -1], [2, -1, 0]]])
def test_a_start_that_solves_the_system_comes_back(A):
    result = kaczmarz(A, [0, 0], x0=[1, 2, 3])
    assert (result.x.tolist(), result.iterations, result.status) == ([1, 2, 3], 0, "converged")


def test_the_solution_zero_is_reached_from_afar():
    assert np.abs(kaczmarz(SYSTEMS["tall"], np.zeros(200), x0=np.ones(15)).x).max() < 1e-9


@pytest.mark.parametrize("name", ["tall", "sparse"])
def test_a_seed_repeats_a_run_and_the_input_is_untouched(name):
    A, b, x0 = problem(name)
    A = sp.csr_array(A) if sp.issparse(A) else A
    before = [dense(A).copy(), b.copy(), x0.copy()]
    first, again, other = (kaczmarz(A, b, x0=x0, seed=seed).x.tolist() for seed in (1, 1, 2))
    assert first == again != other
    assert all(map(np.array_equal, before, [dense(A), b, x0]))


@every_method
@pytest.mark.parametrize("name", ["one column", "tall", "low rank", "sparse", "ring"])
@pytest.mark.parametrize("large", [False, True])
def test_an_inconsistent_system_is_an_error(name, method, large, request):
    if large:
        request.getfixturevalue("as_if_large")
    A, b, _ = problem(name)
    with pytest.raises(InconsistentSystemError, match="inconsistent"):
        kaczmarz(A, b + 1e-6 * gaussian(len(b), seed=3), method=method)


def test_inconsistency_is_told_even_at_the_iteration_limit():
    with pytest.raises(GossipError, match=r"no x leaves a residual below 1\.41"):
        kaczmarz([[1, 0], [1, 0]], [0, 2], max_iterations=3)


def test_a_zero_row_with_a_right_side_is_named():
    with pytest.raises(InconsistentSystemError, match=r"row 1 of A is zero, but b\[1\] is 5"):
        kaczmarz([[1, 2], [0, 0]], [1, 5])


def test_a_rounded_right_side_is_solved_at_a_looser_tolerance():
    A, b, _ = problem("tall")
    assert kaczmarz(A, b.astype(np.float32), tol=1e-5).status == "converged"


@every_method
def test_a_tolerance_beyond_float64_stalls_with_a_warning(method):
    A, b, _ = problem("tall")
    with pytest.warns(GossipWarning, match="stopped falling"):
        result = kaczmarz(A, b, method=method, tol=1e-25)
    assert result.status == "stalled"
    assert result.error_bound < 1e-13


def test_an_ill_conditioned_system_is_not_mistaken_for_solved_or_inconsistent():
    A = scipy.linalg.hilbert(10)
    with pytest.warns(GossipWarning, match="may need about"):
        result = kaczmarz(A, A.sum(axis=1), max_iterations=5000)
    assert (result.status, result.iterations) == ("iteration_limit", 5000)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"A": [1, 2]}, "A must be a matrix"),
        ({"A": np.zeros((0, 2))}, "at least one row"),
        ({"A": [[1, 2], [3]]}, "A must be an array of real numbers"),
        ({"A": [["1", "2"], ["3", "4"]]}, "real numbers"),
        ({"A": np.eye(2) * 1j}, "complex"),
        ({"A": sp.eye(2) * 1j}, "complex"),
        ({"A": [[1, 2], [math.nan, 4]]}, r"A must be finite: found nan at \[1, 0\]"),
        ({"A": sp.eye(2) * math.inf}, "finite"),
        ({"A": np.eye(2) * 1e-200, "b": [1e200, 1]}, "too large for float64"),
        ({"b": [1, 2, 3]}, r"b must have shape \(2,\)"),
        ({"b": [1, math.inf]}, "b must be finite"),
        ({"x0": [1]}, "x0 must have shape"),
        ({"method": "pairwise"}, "'plain', 'acc1', 'acc2'"),
        ({"tol": 0}, "tol"),
        ({"tol": math.nan}, "tol"),
        ({"tol": "small"}, "tol"),
        ({"max_iterations": -1}, "max_iterations"),
        ({"seed": 0.5}, "seed"),
    ],
)
def test_bad_input_names_its_cause(change, words):
    with pytest.raises(InputError, match=words):
        kaczmarz(**{"A": np.eye(2), "b": [1, 2]} | change)
