"""Certified roots in the right half-plane."""

import pytest
from flint import acb, acb_poly

from symq.algebra.jets import Jet
from symq.numeric.analytic_roots import right_roots
from symq.numeric.precision import Unresolved, working_precision


def expansion(roots):
    polynomial = acb_poly.from_roots(roots)
    return lambda point, terms: Jet.of_polynomial(polynomial, point, terms).terms


def test_every_root_is_enclosed_with_its_multiplicity():
    roots = [acb(1), acb(3), acb(3), acb(2, 1), acb(2, -1)]
    with working_precision(256):
        found = right_roots(expansion([*roots, acb(0)]), [(acb(2), 6)], origin=True)
    assert sorted(count for _, count in found) == [1, 1, 1, 2]
    assert all(sum(ball.contains(root) for root in roots) == count and ball.rad() < 1e-30 for ball, count in found)


def test_a_root_on_the_wrong_side_is_never_accepted():
    with working_precision(128), pytest.raises(Unresolved):
        right_roots(expansion([acb(1), acb(-1)]), [(acb(2), 2)])
