"""The tandem's short statement, read as it is printed, against the digits."""

import mpmath
import pytest
import sympy as sp
from sympy.core.function import AppliedUndef

import symq as sq
from symq.algebra.defined import Defined
from symq.algebra.functions import BoundSymbol, ShownDeterminant, ShownMatrix, TimesColumn


class Reader:
    """Evaluates the printed clauses with mpmath. It never looks at the expression that gives the formula's value."""

    def __init__(self, definition):
        self.stated, self.clauses = definition.stated, dict(map(tuple, definition.equations))

    def __call__(self, node, bound):
        if isinstance(node, Defined):
            return mpmath.mpf(sq.Formula(node).evalf(dps=60))
        if isinstance(node, BoundSymbol):
            if node.name.startswith("r_"):
                return self.function(node.name, bound["argument"])
            if node.name.startswith("W_"):
                return self(self.clauses[BoundSymbol("W_b")], {"b": node.name[2:]})
            return bound[node] if node in bound else self(self.clauses[node], bound)
        if node.is_Rational:
            return mpmath.mpf(node.p) / node.q
        if isinstance(node, ShownMatrix):
            matrix = mpmath.matrix([[self(x, bound) for x in row] for row in node.matrix().tolist()])
            return mpmath.det(matrix) if isinstance(node, ShownDeterminant) else matrix
        parts = [self(x, bound) for x in node.args]
        if isinstance(node, AppliedUndef):
            return self.function(node.name.replace("_b", f"_{bound.get('b')}"), *parts)
        return sum(parts) if node.is_Add else mpmath.fprod(parts) if node.is_Mul else parts[0] ** parts[1]

    def function(self, name, x):
        if name.endswith("'"):
            step = mpmath.mpf(10) ** -15
            return (self.function(name[:-1], x + step) - self.function(name[:-1], x - step)) / (2 * step)
        letter, _, position = name.partition("_")
        for left, right in self.clauses.items():
            if isinstance(left, AppliedUndef) and left.name in (name, f"{letter}_b"):
                return self(right, {left.args[0]: x, "b": position, "argument": x})
            if isinstance(left, sp.Tuple) and letter == "r":
                ((kernel, rule),) = ((k, v) for k, v in self.clauses.items() if getattr(k, "name", "") == "K")
                polynomial = sp.Poly(sp.expand((rule + sp.Float(x, 60)) * kernel.args[0] ** len(left)), *kernel.args)
                found = mpmath.polyroots(list(map(mpmath.mpf, polynomial.all_coeffs())), extraprec=200, maxsteps=200)
                return [root for root in found if abs(root) < 1][int(position) - 1]
            if isinstance(left, TimesColumn) and letter == "tau":
                level, matrix, _ = left.args
                (variable,) = level.atoms(BoundSymbol)
                system = self(matrix, {})
                gaps = mpmath.lu_solve(
                    system + self(level, {variable: x}) * mpmath.eye(system.rows), self(right, {variable: x})
                )
                return self.function("g", x) - gaps[int(position)]
        raise KeyError(name)


def as_printed(formula, point):
    def value(at):
        (symbol,) = (x for x in formula.subs(at).expr.atoms(Defined) if x.name == "N")
        reader = Reader(symbol.definition)
        return reader(reader.stated, {})

    return mpmath.re(value(point) / value(dict.fromkeys(point, 0)))


@pytest.mark.parametrize(
    ("arrivals", "departures", "options"),
    [
        (([2, 1], [1, "1/2"]), ([5, 4], [9, 7]), {}),
        (([2, 1], [1, "1/2"]), ([5, 4], [9, 7]), {"method": "decoupled"}),
        (([2, 1], [1]), ([5, 4], [9, 7]), {"task": "first"}),
        (([2, 1], [1, 0, 1]), ([5, 4], [29]), {"task": "last"}),
        (([2, 1], [1, 1]), ([9], [9, 7]), {}),
    ],
)
def test_the_printed_transform_has_the_laws_digits(arrivals, departures, options):
    law = sq.BatchTandem(arrivals, departures).joint_sojourn(**options)
    with mpmath.workdps(60):
        printed = as_printed(law.symbolic.lst(), {"s1": 1, "s2": "1/3"})
        assert abs(printed - mpmath.mpf(law.lst(1, "1/3", dps=30))) < 1e-25


def test_sizes_two_fit_in_half_a_page():
    a1, a2, b1, b2, d1, d2, e1, e2 = rates = sp.symbols("a1 a2 alpha1 alpha2 d1 d2 delta1 delta2", positive=True)
    tandem = sq.BatchTandem(([a1, a2], [b1, b2]), ([d1, d2], [e1, e2]))
    values = dict(zip(rates, (2, 1, 1, "1/2", 5, 4, 9, 7), strict=True))
    assert len(tandem.joint_sojourn().symbolic.lst().latex()) < 3000
    assert len(tandem.joint_sojourn(method="decoupled").symbolic.lst().latex()) < 2500
    second = tandem.sojourn(node="second")
    assert len(second.symbolic.lst().latex()) < 2000
    with mpmath.workdps(60):
        printed = as_printed(second.symbolic.lst().subs(values), {"s": 1})
        assert abs(printed - mpmath.mpf(second.subs(values).lst(1, dps=30))) < 1e-25


def test_single_arrivals_print_no_step_on_roots():
    assert "unit circle" not in str(sq.BatchTandem((1, 1), (3, 4)).joint_sojourn().symbolic.lst().steps)
