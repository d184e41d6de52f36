import pickle

import numpy as np
import pytest
from flint import acb, arb, arb_mat, fmpq, fmpq_mat
from scipy.linalg import solve_sylvester

from symq.numeric import matrices
from symq.numeric.matrices import Balls, closed_phases, reachable
from symq.numeric.matrices_exact import exact_entries, frozen
from symq.numeric.matrices_solvers import Doubling, Linear, Stein, any_stein, stationary, sylvester
from symq.numeric.precision import Unresolved, working_precision


def stochastic(order, seed, triangular=False):
    weights = np.random.default_rng(seed).integers(1, 9, (order, order))
    weights = np.triu(weights) if triangular else weights
    return fmpq_mat([[fmpq(int(x), int(row.sum())) for x in row] for row in weights])


def unit(order):
    return fmpq_mat(np.eye(order, dtype=int).tolist())


def balls(exact):
    return Balls(arb_mat(exact))


def assert_encloses(found, exact, bits):
    """The balls hold the exact solution, are narrow, and are exact zeros where it is zero."""
    with working_precision(8000):
        for ball, value in zip(found.raw.entries(), exact.entries(), strict=True):
            assert ball.is_zero() if value == 0 else ball.contains(arb(value)) and ball.rel_accuracy_bits() >= bits


@pytest.mark.parametrize("triangular", [False, True])
@pytest.mark.parametrize(("bits", "gap", "scale"), [(128, 1, 0), (1500, 1, -500), (256, 9, 0), (512, 40, 400)])
def test_linear_and_stein_solutions_are_enclosed(bits, gap, scale, triangular):
    left, right = stochastic(18, 1, triangular) * (1 - fmpq(1, 10**gap)), stochastic(18, 2, triangular)
    wanted = stochastic(18, 3, triangular) * fmpq(10) ** scale
    kept = bits - 4 * gap - 64
    with working_precision(bits):
        solver = Linear(balls(unit(18) - left))
        assert_encloses(solver.column(balls(wanted)), (unit(18) - left).inv() * wanted, kept)
        assert_encloses(solver.row(balls(wanted)), wanted * (unit(18) - left).inv(), kept)
        assert_encloses(Stein(balls(left), balls(right))(balls(wanted - left * wanted * right)), wanted, kept)


def test_stein_equation_beyond_the_radius_of_its_series():
    left, right, wanted = stochastic(4, 1) * 3, stochastic(4, 2), stochastic(4, 3)
    with working_precision(200):
        turned = balls(right) * acb(0, 1)
        constant = balls(wanted) - balls(left) @ balls(wanted) @ turned
        assert matrices.size(any_stein(balls(left), turned, constant) - balls(wanted)) < 1e-45
        with pytest.raises(Unresolved, match="does not converge"):
            Doubling(balls(left), turned)


def test_sylvester_on_floats_and_on_balls():
    left, right = stochastic(5, 1) - 2 * unit(5), stochastic(5, 2) - unit(5)
    with working_precision(300):
        A, B, C = balls(left), balls(right), balls(stochastic(5, 3))
        expected = solve_sylvester(A.floats(), B.floats(), -C.floats())
        np.testing.assert_allclose(sylvester(A.floats(), B.floats())(C.floats()), expected, rtol=1e-13)
        X = sylvester(A, B)(C)
        assert matrices.size(A @ X + X @ B + C) < 1e-80


def test_stationary_law_with_a_transient_and_a_rare_state():
    rare = fmpq(1, 10**30)
    generator = fmpq_mat([[-1, 1, 0], [0, -1, 1], [0, rare, -rare]])
    with working_precision(256):
        assert_encloses(stationary(balls(generator)), fmpq_mat([[0, rare, 1]]) / (1 + rare), 100)


def test_patterns():
    moves = np.array([[0, 1, 0, 1], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]], dtype=bool)
    assert reachable(moves)[1].tolist() == [False, True, True, False]
    assert [x.tolist() for x in closed_phases(moves)] == [[1, 2], [3]]


def test_exact_matrices_are_values():
    matrix = frozen(exact_entries([[0.1, "1/3"], [0, 2]], "A"))
    assert repr(matrix) == "[[1/10, 1/3], [0, 2]]"
    assert {matrix} == {pickle.loads(pickle.dumps(matrix))}
    assert matrix != frozen(exact_entries([["0.10000000000000000001", "1/3"], [0, 2]], "A"))
    assert np.asarray(matrix).tolist() == [[0.1, 1 / 3], [0, 2]]
