"""Reads the equations of a derivation as a referee would: puts in a value for each name, and compares the sides.

`meanings` maps each name to a number or a function. In a key, # stands for a subscript that is a number or an index,
and the function takes it first. A name with primes is a derivative in its last argument. An equation whose left side
has no meaning defines that name, and counts as checked once another equation has used it.
"""

import functools
import itertools
import re

import mpmath as mp
import numpy as np
import scipy.integrate
import scipy.linalg
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions import MatAdd, MatMul, MatPow, MatrixExpr

import symq as sq
from symq.algebra.defined import Defined, Member
from symq.algebra.printing import Expectation, InverseTransform
from symq.qbd.notation import Exp, Kron, Named, Scalar, Transposed, Vec
from symq.transient.notation import _Entry

DIGITS = 30
TOLERANCE = 1e-8  # the direct chains and the integrals are in double precision
TRIALS = (
    {"s": "0.7", "s1": "0.6", "s2": "1.3", "z": "0.4", "z1": "0.3", "z2": "0.8", "t": "0.8", "u": "0.3", "x": "0.02"}
    | {"i": 2, "j": 1, "k": 2, "l": 1, "m": 1, "n": 1, "a": 1, "b": 0, "d": 2, "r": 1, "n0": 1, "n1": 2},
    {"s": "1.9", "s1": "1.7", "s2": "0.2", "z": "0.7", "z1": "0.9", "z2": "0.5", "t": "1.5", "u": "-0.4", "x": "0.03"}
    | {"i": 1, "j": 2, "k": 1, "l": 0, "m": 0, "n": 2, "a": 0, "b": 1, "d": 1, "r": 2, "n0": 0, "n1": 1},
)
_VARIABLES = ("s", "s1", "s2", "z", "t", "x")
_FUNCTIONS = {
    sp.exp: mp.exp,
    sp.log: mp.log,
    sp.binomial: lambda n, k: mp.binomial(n, k) if k >= 0 else 0,
    sp.factorial: mp.factorial,
    sp.RisingFactorial: mp.rf,
    sp.besseli: mp.besseli,
    sp.floor: mp.floor,
    sp.ceiling: mp.ceil,
    sp.Max: max,
    sp.Min: min,
    sp.KroneckerDelta: lambda i, j: int(i == j),
}


class Unexplained(Exception):
    """A name that has neither a meaning nor a definition."""


def number(value):
    """A result of symq's, or a plain number, for mpmath."""
    if isinstance(value, sq.Formula):
        value = value.evalf(DIGITS)
    return mp.mpmathify(sp.N(value, DIGITS) if isinstance(value, sp.Basic) else value)


def name_of(node):
    if isinstance(node, _Entry):
        return node.letter + "*" * node.starred + "[]"
    return str(node) if node.is_Symbol else getattr(node, "name", None)


def _whole(value):
    return int(value) if isinstance(value, mp.mpf) and mp.isint(value) else value


class Reader:
    def __init__(self, meanings, values=None):
        """`values` are those of the model's own symbols, by name."""
        self.meanings, self.values, self.definitions, self.used = meanings, values or {}, {}, set()
        self._known = {}

    def misses(self, steps):
        """The equations that fail, with their two sides."""
        equations = [x for step in steps for x in step.equations]
        for x in equations:
            if self._defines(x):
                self.definitions.setdefault(self._key(x.lhs), x)
        found = []
        with mp.workdps(DIGITS):
            for trial, step in itertools.product(self.meanings.get("trials", TRIALS), steps):
                scope = {name: number(value) for name, value in trial.items()}
                for x in step.equations:
                    if x.lhs.is_Symbol and x.lhs.name in self.meanings.get("set by the step", ()):
                        scope[x.lhs.name] = self.value(x.rhs, scope)
                    elif self.definitions.get(self._key(x.lhs)) is not x:
                        found += self._compared(x, scope)
        return found

    def unchecked(self):
        return {str(x): x for key, x in self.definitions.items() if key not in self.used}

    def _key(self, node):
        return (str(node), None) if isinstance(node, Expectation) else (name_of(node), len(node.args))

    def _defines(self, x):
        left = x.lhs
        if isinstance(left, Expectation):
            return self._moment(left) is None and left.args[0].as_base_exp()[0].is_Symbol
        if isinstance(left, Defined | Named) or not isinstance(left, AppliedUndef | sp.Symbol):
            return False
        if left.name in self.meanings.get("set by the step", ()) and left.is_Symbol:
            return False
        is_plain = all(part.is_Symbol for part in left.args) and not x.rhs.has(left)
        return is_plain and self._meaning(name_of(left), len(left.args), dict.fromkeys("ijk", 0)) is None

    def _compared(self, x, scope):
        if x.rhs == 0 and x.lhs.free_symbols == {sq.z} and not x.has(AppliedUndef):  # it states the kernel's roots
            scope = scope | {"z": self.meanings["kernel root"]}
        if isinstance(x.rhs, InverseTransform):
            left, right = self._transformed(x.lhs, scope), self.value(x.rhs.args[0], scope)
        else:
            left, right = self.value(x.lhs, scope), self.value(x.rhs, scope)
        terms = [left, right]
        if x.rhs == 0:
            terms = [self.value(term, scope) for term in sp.Add.make_args(x.lhs)] if x.lhs.is_Add else [1]
        size = max(np.max(np.abs(term)) for term in terms)
        return [] if np.max(np.abs(left - right)) <= TOLERANCE * size + 1e-14 else [(str(x), left, right)]

    def _transformed(self, function, scope):
        """The Laplace transform of a function of t. That of a density takes in the law's atoms."""
        atoms = self.meanings["atoms"](scope["s"]) if function.name.startswith("f_") else 0
        return atoms + self.value(sp.Integral(sp.exp(-sq.s * sq.t) * function, (sq.t, 0, sp.oo)), scope)

    def _meaning(self, name, count, scope):
        """The function of that name, which for a symbol takes no arguments."""
        for key in (f"{name}/{count}", name):
            if key in self.meanings and callable(found := self.meanings[key]) == bool(count):
                return found if count else lambda: found
        for match in re.finditer(r"[0-9]|(?<=_)[ijk]+(?![a-z])", name):
            key = name[: match.start()].rstrip("_") + "#" + name[match.end() :]
            if key in self.meanings:
                indices = [int(x) if x.isdigit() else int(scope[x]) for x in match[0]]
                return functools.partial(self.meanings[key], *indices)
        return None

    def _call(self, name, arguments, scope):
        arguments = tuple(map(_whole, arguments))
        if meaning := self._meaning(name, len(arguments), scope):
            key = name, arguments, tuple(scope.get(x) for x in "ijk") if "_" in name else None
            if key not in self._known:
                self._known[key] = number(meaning(*arguments))
            return self._known[key]
        if (definition := self.definitions.get((name, len(arguments)))) is not None:
            self.used.add((name, len(arguments)))
            given = {x.name: mp.mpmathify(value) for x, value in zip(definition.lhs.args, arguments, strict=True)}
            indices = {x.name for x in definition.rhs.free_symbols} - set(given)
            key = name, arguments, tuple(scope.get(x) for x in (*_VARIABLES, *sorted(indices)))
            if key not in self._known:
                self._known[key] = self.value(definition.rhs, scope | given)
            return self._known[key]
        if name.endswith("'"):
            base = name.rstrip("'")
            return _derivative(lambda x: self._call(base, (*arguments[:-1], x), scope), arguments[-1], name.count("'"))
        raise Unexplained(name)

    def _moment(self, node):
        base, order = node.args[0].as_base_exp()
        meaning = self._meaning(f"E[{base}]", 1, {}) if base.is_Symbol else None
        return meaning and functools.partial(meaning, int(order))

    def _mean(self, node, scope):
        if meaning := self._moment(node):
            return number(meaning())
        if (key := self._key(node)) in self.definitions:
            self.used.add(key)
            return self.value(self.definitions[key].rhs, scope)
        if node.args[0].is_Add:
            return sum(c * self._mean(Expectation(x), scope) for x, c in node.args[0].as_coefficients_dict().items())
        if "states" not in self.meanings:
            raise Unexplained(str(node))
        return sum(chance * self.value(node.args[0], scope | state) for chance, state in self.meanings["states"])

    def _symbol(self, node, scope):
        name = str(node)
        if name in self.values and node.assumptions0.get("positive"):
            return number(self.values[name])
        is_index = node.is_integer or name not in self.meanings
        if name in scope and (is_index or name in scope.get("bound", ())) and (name, 0) not in self.definitions:
            return scope[name]
        return self._call(name, (), scope)

    def value(self, node, scope):
        if node.is_infinite and node.is_Atom:
            return mp.mpf(float(node))
        if isinstance(node, Scalar):
            return mp.mpmathify(self.value(node.args[0], scope).item())
        if isinstance(node, MatrixExpr):
            return self._matrix(node, scope)
        if node.is_number and not node.has(AppliedUndef, _Entry, sp.Sum):
            return number(node)
        if isinstance(node, Defined | Member):
            formula = sq.Formula(node.subs({x: int(scope[x.name]) for x in node.free_symbols if x.is_integer}))
            return number(formula.subs({x: sp.Float(self._symbol(x, scope), DIGITS) for x in formula.free_symbols}))
        if node.is_Symbol:
            return self._symbol(node, scope)
        if isinstance(node, Expectation):
            return self._mean(node, scope)
        if isinstance(node, sp.Sum | sp.Product | sp.Integral):
            return self._over(node, node.limits, scope)
        if isinstance(node, sp.Derivative):
            (variable, order), *others = node.variable_count
            inner = self._varying(sp.Derivative(node.expr, *others) if others else node.expr, variable, scope)
            return _derivative(inner, self.value(variable, scope), order, self.meanings.get("spacing"))
        if isinstance(node, InverseTransform):  # of a part, whose transform the steps give
            return mp.invertlaplace(self._varying(node.args[0], sq.s, scope), scope["t"])
        if isinstance(node, sp.Limit):
            point = mp.mpf(10) ** 12 if node.args[2] is sp.oo else self.value(node.args[2], scope)
            return self._varying(node.args[0], node.args[1], scope)(point)
        if isinstance(node, AppliedUndef) and node.name.startswith("Sigma_"):  # a sum over the states or the places
            term = self._varying(node.args[0], sp.Symbol(node.name[-1]), scope)
            return mp.fsum(map(term, self.meanings["ranges"][node.name[-1]]))
        if node.is_Mul:  # a factor that is 0 spares the others, which may have no value there
            product = mp.mpf(1)
            for factor in _cheapest_first(node):
                if (product := product * self.value(factor, scope)) == 0:
                    break
            return product
        parts = [self.value(part, scope) for part in node.args]
        if isinstance(node, AppliedUndef | _Entry):
            return self._call(name_of(node), parts, scope)
        return mp.fsum(parts) if node.is_Add else mp.power(*parts) if node.is_Pow else _FUNCTIONS[node.func](*parts)

    def _varying(self, node, variable, scope):
        bound = (*scope.get("bound", ()), variable.name)
        return lambda x: self.value(node, scope | {variable.name: mp.mpmathify(x), "bound": bound})

    def _over(self, node, limits, scope):
        if not limits:
            return self.value(node.function, scope)
        constant = [x for x in sp.Mul.make_args(node.function) if not x.has(*(limit[0] for limit in limits))]
        is_endless = isinstance(node, sp.Sum) and any(limit[2] is sp.oo for limit in limits)
        if is_endless and any(self.value(factor, scope) == 0 for factor in constant):
            return mp.mpf(0)
        variable, low, high = limits[-1]
        bound = (*scope.get("bound", ()), variable.name)

        def term(x):
            return self._over(node, limits[:-1], scope | {variable.name: mp.mpmathify(x), "bound": bound})

        if low.has(sp.I):  # along a line just left of 0, in the symmetric halves
            along = lambda y: term(mp.mpc(-self.meanings["epsilon"], y)).real  # noqa: E731
            return 2j * mp.quad(along, [0, 1, 4, 16, 64, 256], method="gauss-legendre", maxdegree=4)
        low, high = self.value(low, scope), self.value(high, scope)
        if isinstance(node, sp.Integral):
            cuts = [low, *(x for x in self.meanings.get("kinks", ()) if low < x < high), high]
            pieces = itertools.pairwise(map(float, cuts))
            return mp.mpf(sum(scipy.integrate.quad(term, a, b, epsabs=1e-13, epsrel=1e-9)[0] for a, b in pieces))
        if high != mp.inf:
            return (mp.fsum if isinstance(node, sp.Sum) else mp.fprod)(map(term, range(int(low), int(high) + 1)))
        total, quiet = mp.mpf(0), 0
        for k in range(int(low), int(low) + 2000):
            total += (latest := term(k))
            quiet = quiet + 1 if abs(latest) <= 1e-13 * abs(total) else 0
            if quiet >= (4 if total else 9):
                return total
        raise AssertionError(f"{node} does not converge")

    def _matrix(self, node, scope):
        if isinstance(node, Named):
            return self.meanings["matrix"](node, float(scope["t"]))
        parts = [self.value(part, scope) for part in node.args]
        parts = [part if isinstance(part, np.ndarray) else float(part) for part in parts]
        if isinstance(node, MatPow):
            return np.linalg.matrix_power(parts[0], int(parts[1]))
        return {
            MatAdd: lambda *terms: sum(terms),
            MatMul: lambda *factors: functools.reduce(np.dot, factors),
            Exp: lambda matrix, time: scipy.linalg.expm(matrix * time),
            Kron: np.kron,
            Transposed: np.transpose,
            Vec: lambda matrix: matrix.T.reshape(-1, 1),
        }[type(node)](*parts)


def _derivative(function, point, order, spacing=None):
    step = mp.mpf(spacing or mp.mpf(10) ** -(7 - min(order, 3)))
    terms = ((-1) ** k * mp.binomial(order, k) * function(point + (order / 2 - k) * step) for k in range(order + 1))
    return mp.fsum(terms) / step**order


@functools.cache
def _cheapest_first(product):
    return sorted(product.args, key=lambda x: (len(x.args) != 1, sp.count_ops(x)))
