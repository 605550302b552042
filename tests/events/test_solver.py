import tracemalloc

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from eftlearn.common.polynomial import Basis, solve
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Weight
from eftlearn.events.weights.fit import WeightFit
from eftlearn.events.weights.madgraph.reweight_card import design_points
from eftlearn.events.weights.solver import Solver
from tests.events import made


@given(st.lists(st.lists(st.sampled_from([0, 0, 0, 1, -1, 0.5, 2]), min_size=3, max_size=3), min_size=1, max_size=16))
def test_it_determines_what_least_squares_does(points):
    basis = Basis("abc")
    design = basis.monomials(np.array(points, float))
    solver, terms = Solver(basis, sparse.csr_array(design)), np.arange(1.0, 11)
    np.testing.assert_array_equal(solver.determined, solve(design)[1])
    np.testing.assert_allclose((solver.inverse @ design @ terms)[solver.determined], terms[solver.determined])
    assert solver.spare == len(np.unique(design, axis=0)) - np.linalg.matrix_rank(design)


def peak_bytes(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_as_the_square_of_the_points():
    """A square matrix of the 2000 points would take 32 MB."""
    points = [{"cW": w, "cB": b} for w in np.linspace(-1, 1, 40).tolist() for b in np.linspace(-1, 1, 50).tolist()]
    weights = made.at_points(made.truth(3)[1], points)

    def fitted():
        return WeightFit([Weight("", point) for point in points], ReadOptions(), None)(weights, 0)

    terms, peak = peak_bytes(fitted)
    np.testing.assert_allclose(terms, made.truth(3)[1])
    assert peak < 16e6


def test_nor_as_the_square_of_the_terms():
    """50 coefficients have 1326 terms, whose square matrix would take 14 MB."""
    basis = Basis(f"c{k}" for k in range(50))
    design = sparse.csr_array(basis.design(design_points(dict.fromkeys(basis.names, (-1, 2)))))
    solver, peak = peak_bytes(lambda: Solver(basis, design))
    terms = np.random.default_rng(0).normal(size=basis.n_terms)
    np.testing.assert_allclose(solver.inverse @ (design @ terms), terms, atol=1e-10)
    assert solver.spare == 2
    assert peak < 7e6
