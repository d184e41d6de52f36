"""Sparse products in limbs, against FLINT's balls at a much higher precision."""

import numpy as np
import pytest
from flint import arb, arb_mat

from symq.numeric.fixed_point import Entries, FixedMatrix
from symq.numeric.precision import Unresolved, working_precision


def random_matrix(size, signed, total):
    """Each row has five entries whose sizes add up to `total`, in both forms."""
    rng, entries, dense = np.random.default_rng(size), Entries(size), arb_mat(size, size)
    for row in range(size):
        weights = rng.integers(1, 1000, 5)
        signs = rng.choice([1, -1] if signed else [1], 5)
        for column, weight in zip(rng.integers(0, size, 5).tolist(), (signs * weights).tolist(), strict=True):
            value = arb(total) * weight / int(weights.sum())
            entries.add(row, column, value)
            dense[row, column] += value
    return entries, dense


@pytest.mark.parametrize("bits", [60, 104, 400])
@pytest.mark.parametrize("signed", [False, True])
def test_powers_enclose_the_true_values(bits, signed):
    with working_precision(1000):
        entries, dense = random_matrix(12, signed, 1)
        matrix, start = FixedMatrix(entries, bits), [arb(k - 4) / 7 for k in range(12)]
        vector, expected = matrix.vector(range(12), start), arb_mat(12, 1, start)
        for _ in range(40):
            vector, expected = matrix @ vector, dense * expected
        for ball, value in zip(vector.balls(), expected.entries(), strict=True):
            assert ball.contains(value)
            assert ball.rad() < 2.0 ** (14 - bits)


def test_a_fading_vector_keeps_its_relative_accuracy():
    with working_precision(1000):
        entries, dense = random_matrix(9, False, "0.01")
        matrix = FixedMatrix(entries, 100)
        vector, expected = matrix.vector([0], [arb(1)]), arb_mat(9, 1, [1, *[0] * 8])
        for _ in range(500):
            vector, expected = (matrix @ vector).magnified(), dense * expected
        assert vector.total().contains(sum(expected.entries()))
        assert vector.total().rel_accuracy_bits() > 70


@pytest.mark.parametrize("total", ["0.5", "0.999999"])
def test_a_geometric_sum(total):
    with working_precision(1000):
        entries, dense = random_matrix(10, False, total)
        matrix, right = FixedMatrix(entries, 250), [arb(1) / (k + 1) for k in range(10)]
        system = np.eye(10) - matrix.in_floats().toarray()
        found = matrix.geometric_sum(matrix.vector(range(10), right), lambda x: np.linalg.solve(system, x))
        expected = (arb_mat(10, 10, 1) - dense).solve(arb_mat(10, 1, right))
        for ball, value in zip(found.balls(), expected.entries(), strict=True):
            assert ball.contains(value)
            assert ball.rel_accuracy_bits() > 210


def test_a_vector_that_outgrows_its_limbs_is_refused():
    with working_precision(128):
        matrix = FixedMatrix(random_matrix(5, False, 3)[0], 100)
        with pytest.raises(Unresolved):
            matrix @ (matrix @ matrix.vector(range(5), [arb(1)] * 5))
