"""A SymPy expression as a ball at the working precision, with its side definitions solved."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import mpmath
import sympy as sp
from flint import acb, acb_poly, acb_series, arb, ctx, fmpq

from symq.algebra.defined import Defined, Member, is_index
from symq.algebra.symbols import UNKNOWN, s
from symq.errors import ModelError, NoClosedFormError
from symq.numeric.balls import from_mpmath, power_of_two, to_fmpq, to_mpmath, widened
from symq.numeric.estimates import note_estimate, proof_required
from symq.numeric.limits import check_limit
from symq.numeric.precision import Unresolved, mpmath_precision, series_length, working_precision
from symq.numeric.progress import progress
from symq.numeric.special import incomplete_gamma

# Functions of one argument, by the name of FLINT's method.
_METHODS = {
    getattr(sp, name): name
    for name in "exp log sin cos tan cot sinh cosh tanh coth asin acos atan asinh acosh atanh erf erfc gamma".split()  # noqa: SIM905
}

_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    sp.factorial: lambda x: (x + 1).gamma(),
    sp.RisingFactorial: lambda x, k: x.rising(k),
    sp.lowergamma: lambda a, x: incomplete_gamma(a, x, upper=False),
    sp.uppergamma: lambda a, x: incomplete_gamma(a, x, upper=True),
    sp.besseli: lambda order, x: x.bessel_i(order),
    sp.besselj: lambda order, x: x.bessel_j(order),
    sp.besselk: lambda order, x: x.bessel_k(order),
    sp.expint: lambda order, x: x.expint(order),
    sp.erfi: lambda x: x.erfi(),
    sp.Ei: lambda x: x.ei(),
    sp.Si: lambda x: x.si(),
    sp.Ci: lambda x: x.ci(),
    sp.Shi: lambda x: x.shi(),
    sp.polygamma: lambda order, x: x.polygamma(order),
    sp.LambertW: lambda x, branch=0: x.lambertw(int(acb(branch).real.unique_fmpz())),
    sp.Abs: lambda x: acb(abs(x)),
    sp.re: lambda x: acb(x.real),
    sp.im: lambda x: acb(x.imag),
    sp.sign: lambda x: acb(x.real.sgn()),
    sp.floor: lambda x: acb(x.real.floor()),
    sp.ceiling: lambda x: acb(x.real.ceil()),
    sp.Max: lambda *xs: acb(_fold(arb.max, xs)),
    sp.Min: lambda *xs: acb(_fold(arb.min, xs)),
}

_CONSTANTS: dict[Any, Callable[[], acb]] = {
    sp.pi: acb.pi,
    sp.E: lambda: acb(1).exp(),
    sp.I: lambda: acb(0, 1),
    sp.EulerGamma: lambda: acb(arb.const_euler()),
    sp.oo: lambda: acb(arb.pos_inf()),
    -sp.oo: lambda: acb(arb.neg_inf()),
    sp.zoo: lambda: acb("nan"),
    sp.nan: lambda: acb("nan"),
}

_EXACT: dict[Any, Callable[[list[fmpq]], Any]] = {
    sp.Add: sum,
    sp.Mul: math.prod,
    sp.Max: max,
    sp.Min: min,
    sp.floor: lambda x: x[0].floor(),
    sp.ceiling: lambda x: x[0].ceil(),
    sp.Mod: lambda x: x[0] - x[1] * (x[0] / x[1]).floor(),
    sp.KroneckerDelta: lambda x: int(x[0] == x[1]),
}

# These jump, so a ball around their argument may never decide them. Exact values are put in first.
_DISCONTINUOUS = (sp.floor, sp.ceiling, sp.Mod, sp.Heaviside, sp.KroneckerDelta, sp.sign, sp.binomial)
_WHOLE = tuple(kind for kind in _EXACT if kind not in (sp.Add, sp.Mul))


def ball(expression: sp.Expr, values: Mapping[sp.Symbol, Any] | None = None) -> acb:
    """The expression's value. `values` gives its parameters, as exact numbers or as balls."""
    return Evaluator(values or {})(expression)


def real_ball(expression: sp.Expr, values: Mapping[sp.Symbol, Any] | None = None) -> arb:
    """The value of an expression that is known to be real."""
    return arb(to_fmpq(expression)) if expression.is_Rational else ball(expression, values).real


def accurate(expression: sp.Expr, variable: sp.Symbol = s) -> Callable[[acb], acb]:
    """The expression as a function of the midpoint of a ball, for a numerical rule."""
    return sharpened(lambda point: ball(expression, {variable: point}))


def as_float(value: sp.Expr) -> float:
    """An exact real number, rounded."""
    with working_precision(128):
        return float(real_ball(value))


def sharpened(function: Callable[[acb], acb]) -> Callable[[acb], acb]:
    """The function at a ball's midpoint, with more precision wherever a series inside it cancels many digits."""

    def at(point: acb) -> acb:
        bits = ctx.prec
        for times in (1, 2, 4, 8):
            with working_precision(times * bits):
                value = function(point.mid())
            if value.is_finite() and 4 * value.rel_accuracy_bits() > 3 * bits:
                break
        return value

    return at


class Evaluator:
    """Evaluates expressions at given values of their symbols, each common part once.

    A value is an exact SymPy number, an acb, or an acb_poly or acb_series standing for a variable.
    """

    def __init__(self, values: Mapping[sp.Symbol, Any], parent: Evaluator | None = None) -> None:
        self._own = values
        self._parent = parent
        self._values: dict[sp.Symbol, Any] = {**parent._values, **values} if parent else dict(values)
        self._known: dict[sp.Basic, Any] = {}

    def given(self, values: Mapping[sp.Symbol, Any]) -> Evaluator:
        """An evaluator with more values, which shares the side definitions that they do not affect."""
        return Evaluator(values, self)

    def exactly(self, expression: sp.Basic) -> Any:
        """The expression with those values put in that are exact."""
        return expression.xreplace({x: value for x, value in self._values.items() if isinstance(value, sp.Basic)})

    def polynomial(self, expression: sp.Expr, variable: sp.Symbol) -> acb_poly:
        """The expression as a polynomial with ball coefficients. Raises TypeError if it is not written as one."""
        if not expression.is_polynomial(variable):
            raise TypeError(f"not a polynomial in {variable}")
        return acb_poly(0) + self.given({variable: acb_poly([0, 1])})(expression)

    def __call__(self, expression: sp.Basic) -> Any:
        if expression.is_Rational:
            return acb(to_fmpq(expression))
        value = self._known.get(expression)
        if value is None:
            value = self._known[expression] = self._evaluate(expression)
        return value

    def _evaluate(self, node: sp.Basic) -> Any:
        if node.is_Add:
            return sum(map(self, node.args[1:]), start=self(node.args[0]))
        if node.is_Mul:
            return math.prod(map(self, node.args[1:]), start=self(node.args[0]))
        if node.is_Pow:
            return self._power(node)
        if node.is_Symbol:
            return self._symbol(node)
        if isinstance(node, Member):
            return self(node.args[0])[self._integer(node.args[1]) - 1]
        if isinstance(node, sp.Sum | sp.Product):
            return self._repeated(type(node), node.function, node.limits)
        if isinstance(node, sp.Piecewise):
            return next((self(value) for value, condition in node.args if self._holds(condition)), acb("nan"))
        if isinstance(node, sp.binomial | sp.factorial) and (counted := self._counted(node)) is not None:
            return acb(counted)
        if isinstance(node, _WHOLE) and (whole := self._fraction(node)) is not None:
            return acb(whole)
        if isinstance(node, _DISCONTINUOUS) and (decided := self.exactly(node)) != node:
            return self(decided)
        if node in _CONSTANTS:
            return _CONSTANTS[node]()
        return self._function(node)

    def _symbol(self, symbol: sp.Symbol) -> Any:
        if symbol in self._values:
            value = self._values[symbol]
            return Evaluator({})(value) if isinstance(value, sp.Basic) else value
        if not isinstance(symbol, Defined):
            raise ModelError(f"{symbol} has no value; give it one with subs")
        if not symbol.parameters:
            if (key := (ctx.prec, proof_required())) not in symbol.solved:
                symbol.solved[key] = symbol.definition.solve(Evaluator({}))
            return symbol.solved[key]
        if self._parent is not None and symbol.parameters.isdisjoint(self._own):
            return self._parent(symbol)
        return symbol.definition.solve(self)

    def _power(self, node: sp.Pow) -> Any:
        base, exponent = self(node.base), self._fraction(node.exp)
        if exponent is not None and exponent.q == 1:
            return base ** int(exponent) if exponent >= 0 else 1 / base ** -int(exponent)
        if exponent is not None and exponent.q == 2:
            return base.sqrt() ** int(exponent.p)
        return base ** self(node.exp)

    def _fraction(self, node: sp.Basic) -> fmpq | None:
        """The exact value of arithmetic on indices. Rebuilding it in SymPy would take most of a long sum's time."""
        if (form := _whole_multiples(node)) is not None:
            total, multiples = form
            for symbol, multiple in multiples:
                if not isinstance(value := self._values.get(symbol), sp.Integer):
                    break
                total += multiple * value.p
            else:
                return fmpq(total)
        node = self._values.get(node, node) if node.is_Symbol else node
        if not isinstance(node, sp.Basic) or not (node.is_Add or node.is_Mul or isinstance(node, _WHOLE)):
            return to_fmpq(node) if isinstance(node, sp.Rational) else None
        parts: list[Any] = [self._fraction(argument) for argument in node.args]
        if any(part is None for part in parts):
            return None
        return fmpq(_EXACT[node.func](parts))

    def _counted(self, node: sp.Basic) -> arb | None:
        """A binomial coefficient or factorial of whole numbers."""
        parts: list[Any] = [self._fraction(argument) for argument in node.args]
        if any(part is None or part.q != 1 or abs(part) > 2**62 for part in parts) or parts[0] < 0:
            return None
        top, *bottom = map(int, parts)
        return arb.fac_ui(top) if not bottom else arb.bin_uiui(top, bottom[0]) if 0 <= bottom[0] <= top else arb(0)

    def _function(self, node: sp.Basic) -> Any:
        try:
            return self._by_flint(node)
        except AttributeError:
            return self._by_derivatives(node)

    def _by_derivatives(self, node: sp.Basic) -> acb_series:
        """A function of a power series, where FLINT has the function but not its series."""
        inner = self(node.args[-1])
        if not isinstance(inner, acb_series) or any(isinstance(self(x), acb_series) for x in _leading(node)):
            raise TypeError(f"{node.func} has no power series here")
        centre, terms = series_coefficients(inner, 1)[0], inner.prec
        check_limit("order", terms**2, f"a power series of {node.func.__name__} to {terms} terms")
        at_centre = self.given({UNKNOWN: centre})
        with series_length(terms):
            step, total = inner - acb_series([centre]), acb_series([])
            step = acb_series([0, *series_coefficients(step, terms)[1:]])
            for k in reversed(range(terms)):
                total = total * step + at_centre(_derivative(node.func(*node.args[:-1], UNKNOWN), k)) / arb.fac_ui(k)
        return total

    def _by_flint(self, node: sp.Basic) -> Any:
        if node.func in _METHODS:
            return getattr(self(node.args[0]), _METHODS[node.func])()
        if node.func in _FUNCTIONS:
            return _FUNCTIONS[node.func](*map(self, node.args))
        if hasattr(node, "enclose"):  # a function of symq's own
            return node.enclose(*map(self, node.args))
        if isinstance(node, sp.hyper):
            if isinstance(argument := self(node.argument), acb_series):
                return self._by_derivatives(node)
            return argument.hypgeom(list(map(self, node.ap)), list(map(self, node.bq)))
        if isinstance(node, sp.Heaviside):
            return acb(int(self._holds(node.args[0] >= 0)))
        if isinstance(node, sp.DiracDelta):
            return acb(0) if self._holds(sp.Ne(node.args[0], 0)) else acb("nan")
        if isinstance(node, sp.binomial):
            top, bottom = map(self, node.args)
            return (top - bottom + 1).rising(bottom) * (bottom + 1).rgamma()
        if isinstance(node, sp.UnevaluatedExpr):
            return self(node.args[0])
        return self._estimate(node)

    def _estimate(self, node: sp.Basic) -> acb:
        """What FLINT lacks goes to SymPy's own evaluation, and two precisions give the error."""
        symbols = {symbol: self(symbol) for symbol in node.free_symbols}
        if not all(isinstance(value, acb) for value in symbols.values()):
            raise TypeError(f"{node.func} has no power series here")
        note_estimate(f"SymPy's value of the function {node.func.__name__}")

        def at(bits: int, nudged: bool) -> acb:
            points = {x: to_mpmath(value.mid() + value.rad() if nudged else value) for x, value in symbols.items()}
            with mpmath_precision(bits):
                digits = mpmath.mp.dps
                value = node.subs({x: sp.sympify(point) for x, point in points.items()}).evalf(digits)
                if not all(part.is_Number for part in value.as_real_imag()):
                    raise NoClosedFormError(f"{node.func.__name__} cannot be evaluated numerically")
                return from_mpmath(value._to_mpmath(bits))

        coarse, fine = at(ctx.prec, True), at(ctx.prec + 64, False)
        return widened(fine, 4 * abs(fine - coarse) + abs(fine) * power_of_two(8 - ctx.prec))

    def _integer(self, expression: sp.Expr) -> int:
        if (whole := self._fraction(expression)) is not None and whole.q == 1:
            return int(whole)
        value = self(self.exactly(expression)).real.unique_fmpz()
        if value is None:
            raise Unresolved(f"{expression} is not known to be a whole number")
        return int(value)

    def _holds(self, condition: sp.Basic) -> bool:
        condition = self.exactly(sp.sympify(condition))
        if condition in (sp.true, sp.false):
            return bool(condition)
        if isinstance(condition, sp.And | sp.Or):
            return (all if isinstance(condition, sp.And) else any)(map(self._holds, condition.args))
        gap = self(condition.lhs - condition.rhs).real
        if not (gap > 0 or gap < 0 or gap.is_zero()):
            raise Unresolved(f"{condition} is undecided")
        return bool(condition.func(int(gap.sgn().unique_fmpz()), 0))

    def _repeated(self, kind: type, term: sp.Expr, limits: tuple[sp.Tuple, ...]) -> Any:
        """A Sum or Product, whose outermost index is the last of its limits."""
        if not limits:
            return self(term)
        index, first, last = limits[-1]
        start = self._integer(first)

        def at(k: int) -> Any:
            return self.given({index: sp.Integer(k)})._repeated(kind, term, limits[:-1])

        if last is sp.oo:
            return self._series(at, index, start)
        steps = range(start, self._integer(last) + 1)
        check_limit("terms", len(steps), f"a sum of {len(steps)} terms")
        return (
            sum(map(at, steps), start=acb(0)) if issubclass(kind, sp.Sum) else math.prod(map(at, steps), start=acb(1))
        )

    def _series(self, at: Callable[[int], acb], index: sp.Symbol, start: int) -> acb:
        if not is_index(index):
            raise NoClosedFormError(f"the infinite sum over {index} has no known error bound")
        total, bound = acb(0), acb(0)
        for k in progress(itertools.count(start), "summing"):
            check_limit("terms", k - start, f"a series of over {k - start} terms")
            term = at(k)
            total += term
            negligible = (abs(total) * power_of_two(-ctx.prec) + total.rad()).upper()
            if not total.is_finite():
                break
            if abs(term).lower() <= negligible:
                bound = self.given({UNKNOWN: sp.Integer(k)})(index.definition.remainder)
                if abs(bound) <= negligible or (total.is_zero() and abs(bound) < power_of_two(-16 * ctx.prec)):
                    break
        return widened(total, bound)


@functools.lru_cache(maxsize=1024)
def _whole_multiples(node: sp.Basic) -> tuple[int, list[tuple[sp.Symbol, int]]] | None:
    """A sum of whole multiples of symbols, as its constant and its multiples. Most arithmetic on indices is one."""
    if not isinstance(node, sp.Expr):
        return None
    constant, rest = node.as_coeff_Add()
    terms = [] if rest == 0 else [term.as_coeff_Mul() for term in sp.Add.make_args(rest)]
    if not (constant.is_Integer and all(multiple.is_Integer and x.is_Symbol for multiple, x in terms)):
        return None
    return int(constant), [(x, int(multiple)) for multiple, x in terms]


def _leading(node: sp.Basic) -> list[sp.Basic]:
    """A function's arguments but the last."""
    return [x for argument in node.args[:-1] for x in (argument if isinstance(argument, sp.Tuple) else [argument])]


@functools.lru_cache(maxsize=1024)
def _derivative(function: sp.Expr, order: int) -> sp.Expr:
    return sp.expand_mul(_derivative(function, order - 1).diff(UNKNOWN)) if order else function


def series_coefficients(value: acb_series | acb, terms: int) -> list[acb]:
    """The first coefficients of a power series. Raises ValueError if fewer are known."""
    if not isinstance(value, acb_series):
        return [value, *[acb(0)] * (terms - 1)]
    if value.prec < terms:
        raise ValueError("too few terms of the series are known")
    return [*value.coeffs(), *[acb(0)] * terms][:terms]


def _fold(combine: Callable[[arb, arb], arb], values: tuple[acb, ...]) -> arb:
    result = values[0].real
    for value in values[1:]:
        result = combine(result, value.real)
    return result
