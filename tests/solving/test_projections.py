"""Each projection against a plain computation of the same fit."""

import itertools

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander

from harness.solving.regression.projections.along_features import coordinates_along, spread_along
from harness.solving.regression.projections.cells import CellProjection
from harness.solving.regression.projections.gram import IllConditioned
from harness.solving.regression.projections.monomials import around_terminal, by_total_degree
from harness.solving.regression.projections.orthonormal import OrthonormalProjection
from harness.solving.regression.projections.polynomials import PolynomialProjection
from harness.solving.regression.projections.power_sums import PowerSumProjection
from harness.solving.threads import single_threaded_kernels


def sample(rows, width, columns):
    noise = np.random.default_rng(0)
    x = noise.normal(2, 3, (rows, width))
    return x, np.abs(x[:, :1]) + np.sin(x @ noise.normal(size=(width, columns)))


def fit(projection, values):
    return projection.fit(values, np.empty_like(values))


def by_qr(x, values, training, monomials):
    low, high = x.min(axis=0), x.max(axis=0)
    single = chebvander((2 * x - low - high) / (high - low), monomials.degree)
    design = np.stack([np.prod([single[:, j, m.count(j)] for j in {0, *m}], axis=0) for m in monomials.members], 1)
    q, r = np.linalg.qr(design[:training])
    return design @ np.linalg.solve(r, q.T @ values[:training])


@pytest.mark.parametrize("size", [4, 10, 30])
def test_one_variable(size):
    x, values = sample(50_000, 1, 2)
    monomials = by_total_degree(1, size)
    stable = OrthonormalProjection(x, len(x), monomials)
    quick = [PolynomialProjection([x], len(x), monomials, True), *([PowerSumProjection(x, len(x), size)] * (size < 30))]
    expected = by_qr(x, values, len(x), monomials)
    for projection in (stable, *quick):
        assert np.abs(fit(projection, values) - expected).max() < 1e-6
        assert projection.rank == size
        assert stable.condition / 5 < projection.condition < stable.condition * 5


@pytest.mark.parametrize("chebyshev", [False, True])
@pytest.mark.parametrize(
    ("width", "size", "columns"),
    [(1, 1, 1), (1, 7, 5), (2, 21, 2), (3, 17, 3), (5, 21, 4), (5, 3, 1), (10, 66, 10), (6, 330, 1), (100, 101, 100)],
)
def test_any_shape_with_out_of_sample_paths(width, size, columns, chebyshev):
    x, values = sample(2503, width, columns)
    monomials = by_total_degree(width, size)
    projection, expected = PolynomialProjection([x], 1999, monomials, chebyshev), by_qr(x, values, 1999, monomials)
    values[1999:] = np.nan
    assert np.abs(fit(projection, values) - expected).max() < 1e-7
    assert np.abs(projection.fit(values, values) - expected).max() < 1e-7
    assert projection.squares == pytest.approx((expected**2).sum())


def test_repeated_products_are_summed_once():
    for width, size in [(2, 21), (5, 21), (10, 66)]:
        monomials = by_total_degree(width, size)
        assert len(monomials.distinct_pairs[0]) < 0.65 * len(monomials.all_pairs[0])


@pytest.mark.parametrize("size", [3, 13, 22, 36])
def test_the_terminal_family(size):
    x, values = sample(1500, 9, 2)
    g, monomials = np.tanh(x[:, :3] / 9) + np.sin(x[:, 3:6]), around_terminal(1, 9, size)
    fitted = fit(PolynomialProjection([g, x], 1500, monomials, False, may_drop=True), values)
    assert np.abs(fitted - by_qr(np.hstack([g, x]), values, 1500, monomials)).max() < 1e-7


def test_dependent_functions_are_dropped_or_refused():
    x, values = sample(1500, 9, 1)
    digital = 1.0 * (x[:, :3] > 0)
    projection = PolynomialProjection([digital, x], 1500, around_terminal(1, 9, 22), False, may_drop=True)
    expected = by_qr(np.hstack([digital, x]), values, 1500, by_total_degree(12, 13))
    assert fit(projection, values) == pytest.approx(expected)
    assert projection.rank == 13
    for chebyshev in (False, True):
        with pytest.raises(IllConditioned):
            fit(PolynomialProjection([digital], 1500, by_total_degree(3, 10), chebyshev), values)


@pytest.mark.parametrize(("width", "size", "columns"), [(1, 1, 1), (1, 50, 1), (2, 49, 3), (3, 20, 2)])
@pytest.mark.parametrize("ties", [False, True])
def test_cells_are_averages_between_quantiles(width, size, columns, ties):
    x, values = sample(3000, width, columns)
    x = x.round() if ties else x
    groups = [np.arange(3000)]
    for axis in range(width):
        parts, cut = int(np.ceil((size // len(groups)) ** (1 / (width - axis)) - 1e-9)), []
        for rows in groups:
            column, seen = x[rows, axis], np.sort(x[rows[rows < 2000], axis])
            edges = [-np.inf, *np.unique(seen[np.arange(parts) * len(seen) // parts])[1:], np.inf]
            cut += [rows[(low <= column) & (column < high)] for low, high in itertools.pairwise(edges)]
        groups = cut
    projection = CellProjection(x, 2000, size)
    fitted = fit(projection, values)
    assert projection.rank == len(groups) <= size
    for rows in groups:
        assert np.allclose(fitted[rows], values[rows[rows < 2000]].mean(axis=0))


def test_the_local_basis_preserves_order():
    noise = np.random.default_rng(1)
    x, values = noise.normal(size=(3000, 2)), noise.exponential(size=(3000, 1)) ** 6
    polynomials = PolynomialProjection([x], 2000, by_total_degree(2, 28), False)
    assert fit(CellProjection(x, 2000, 49), values).min() > 0 > fit(polynomials, values).min()


def test_threads_change_no_bit():
    x, values = sample(40_000, 5, 5)

    def fits():
        kinds = [PolynomialProjection([x], len(x), by_total_degree(5, 21), False), CellProjection(x, len(x), 32)]
        return np.array([fit(kind, values) for kind in kinds])

    with single_threaded_kernels():
        serial = fits()
    assert all(np.array_equal(fits(), serial) for _ in range(2))  # the first launch of a kind is always serial


def test_coordinates_along_directions():
    noise = np.random.default_rng(0)
    directions, coordinates = noise.normal(size=(700, 2, 19)), noise.normal(size=(700, 2, 3))
    vectors = spread_along(directions, coordinates, np.empty((700, 3, 19)))
    assert np.allclose(vectors, np.einsum("pmn,pmk->pnk", coordinates, directions))
    assert coordinates_along(directions, vectors, 700) == pytest.approx(coordinates, abs=0.003)
