"""A formula as a paper writes it: a compact expression, and a "where" block."""

from __future__ import annotations

import copy
import operator
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import mpmath
import sympy as sp
from flint import acb

from symq.algebra.assignment import Condition, checked_value, read_assignment, require_numbers, still_open
from symq.algebra.decide import depends_on_roots, is_zero
from symq.algebra.defined import Defined, Definition, Phrase, definitions_in, differentiate, parameters_of, substitute
from symq.algebra.definitions import inline
from symq.algebra.evaluate import ball
from symq.algebra.layout import TEXT_WIDTH, Layout, enclosed
from symq.algebra.matching import Match, match
from symq.algebra.printing import phrase_text
from symq.algebra.series import is_undefined, limit_at, value_at
from symq.algebra.steps import Step, Steps
from symq.algebra.symbols import equation
from symq.errors import ModelError
from symq.numeric.balls import to_mpmath, widened
from symq.numeric.exact import exact, shown
from symq.numeric.precision import (
    Unresolved,
    callers_bits,
    checked_dps,
    mpmath_precision,
    narrow_balls,
    settle,
    working_precision,
)

Assignment = dict[sp.Symbol, sp.Expr]


class Where(dict[sp.Symbol, Definition]):
    """Side definitions by symbol. It prints as the clauses of a "where" block."""

    def __repr__(self) -> str:
        return "\n".join(phrase_text(definition.describe(symbol)) for symbol, definition in self.items()) or "{}"

    def _repr_latex_(self) -> str | None:
        clauses = [definition.describe(symbol) for symbol, definition in self.items()]
        layout = Layout({}, {symbol.name for symbol in self}, 1.4 * TEXT_WIDTH)
        return f"$$\n{enclosed([line for x in clauses for line in layout.lines(x)])}\n$$" if clauses else None


def _arithmetic(operation: Callable[[Any, Any], Any], reflected: bool = False) -> Callable[[Formula, Any], Formula]:
    def method(self: Formula, other: Any) -> Formula:
        other = other if isinstance(other, Formula) else Formula(other)
        left, right = (other, self) if reflected else (self, other)
        return Formula(
            operation(left.expr, right.expr),
            steps=[*left.steps, *right.steps],
            conditions=[*left.conditions, *right.conditions],
            notation={**left.notation, **right.notation},
            approximation=left.approximation or right.approximation,
        )

    return method


class Formula:
    """An expression with its side definitions and its derivation.

    `expr` is the SymPy expression, `where` maps each named quantity in it to its definition, and `steps` lists the
    equations that were solved. `approximation` says why the formula is not exact, or is None. Formulas combine by
    arithmetic, and may be given wherever a model takes a number.

    >>> rho = sq.BatchQueue([2, 1], [2, 10]).rho
    >>> print(rho)
    rho is the root in (0, 1) of 2*rho**2 + 2*rho - 1 = 0
    >>> (rho / (1 - rho)).evalf(dps=20)
    0.57735026918962576451
    """

    _op_priority = 20.0  # so that `expression * formula` is a Formula too, and keeps its conditions

    def __init__(
        self,
        expr: Any,
        name: sp.Basic | None = None,
        steps: Iterable[Step] = (),
        *,
        conditions: Iterable[Condition] = (),
        notation: Mapping[sp.Symbol, str] | None = None,
        approximation: str | None = None,
        rederive: Callable[[Assignment], Formula] | None = None,
    ) -> None:
        """`rederive` gives the formula anew for other parameters, for those at which this form breaks down."""
        expr = expr if getattr(expr, "is_Matrix", False) else exact(expr, "the formula", infinite=True, real=False)
        self.expr: sp.Expr = _with_distinct_names(expr)
        self.name: Any = name
        self.conditions = tuple(dict.fromkeys(conditions))
        taken = {symbol.name for symbol in self.free_symbols}
        self.notation = {symbol: other for symbol, other in (notation or {}).items() if other not in taken}
        self.steps = Steps(steps, self.notation)
        self.approximation = approximation
        self._rederive = rederive
        self._given_above: frozenset[sp.Symbol] = frozenset()

    @property
    def where(self) -> dict[sp.Symbol, Definition]:
        """The side definitions, each before those that it uses.

        >>> sq.BatchQueue([2, 1], [2, 10]).rho.where
        rho is the root in (0, 1) of 2*rho**2 + 2*rho - 1 = 0
        """
        return Where((symbol, symbol.definition) for symbol in definitions_in(self.expr) if symbol.definition.printed)

    @property
    def free_symbols(self) -> frozenset[sp.Symbol]:
        """The variables and parameters, those of the side definitions included.

        >>> sq.Exponential(2).symbolic.pdf().free_symbols
        frozenset({t})
        """
        return parameters_of(self.expr)

    def replace(self, **changes: Any) -> Formula:
        """A copy with some of the constructor's arguments changed.

        >>> sq.Formula(2).replace(name=sp.Symbol("c"))
        c = 2
        """
        kept = {name: getattr(self, name) for name in ("expr", "name", "steps", "conditions", "notation")}
        rederive = None if "expr" in changes else self._rederive
        return type(self)(**{**kept, "approximation": self.approximation, "rederive": rederive, **changes})

    def subs(self, *values: Any, **by_name: Any) -> Formula:
        """Put in values, given as `subs(x, 1)`, `subs({x: 1})` or `subs(x=1)`. Where poles merge, take the limit.

        Parameters are matched by name. To override a side definition, use its key from `where`.

        >>> a, b = sp.symbols("a b", positive=True)
        >>> print((sq.Exponential(a) + sq.Exponential(b)).symbolic.pdf().subs(b, a))
        f_X(t) = a**2*t*exp(-a*t)
        """
        symbols = self.free_symbols | parameters_of(*(condition.margin for condition in self.conditions))
        assignment = read_assignment(symbols | set(self.where), values, by_name)
        if not assignment:
            return self
        put_in = partial(substitute, values=assignment)
        conditions = still_open(condition.map(put_in) for condition in self.conditions)
        infinite = any(value.is_finite is False for value in assignment.values())
        expr = sp.nan if infinite else value_at(self.expr, assignment)
        variables = self.name.free_symbols if self.name is not None else set()
        parameters = {symbol: value for symbol, value in assignment.items() if symbol not in variables}
        rederive = None if any(isinstance(symbol, Defined) for symbol in assignment) else self._rederive
        if rederive and parameters and not infinite and (is_undefined(expr) or depends_on_roots(expr)):
            return rederive(parameters).subs({x: assignment[x] for x in assignment if x in variables})
        if is_undefined(expr):
            expr = self._limit(assignment)
        put = Step("Put in", *(equation(symbol, value) for symbol, value in assignment.items()))
        return self.replace(
            expr=expr,
            name=None if self.name is None else _name_at(self.name, assignment),
            steps=[*self.steps, put],
            conditions=conditions,
            rederive=rederive and partial(_rederive_after, rederive, assignment, frozenset(parameters)),
        )

    def _limit(self, assignment: Assignment) -> sp.Expr:
        # Fresh symbols keep the substitution simultaneous while the limits are taken one at a time.
        fresh = {symbol: sp.Dummy(symbol.name, **symbol.assumptions0) for symbol in assignment}
        expr = substitute(self.expr, fresh)
        for symbol, value in assignment.items():
            expr = limit_at(expr, fresh[symbol], value)
            is_pole = expr.has(sp.oo, -sp.oo) and value.is_finite and not (symbol.is_nonnegative and value == 0)
            if is_undefined(expr) or is_pole:
                point = ", ".join(f"{x} = {shown(assignment[x])}" for x in sorted(assignment, key=str))
                raise ModelError(f"the formula has no value at {point}")
        return expr

    def diff(self, symbol: sp.Symbol | str) -> Formula:
        """The derivative, taken through the side definitions.

        >>> d = sp.Symbol("d", positive=True)
        >>> sq.BatchQueue([2, 1], [d, 10]).rho.diff(d).subs(d, 2).evalf(dps=10)
        -0.01366551195
        """
        if not isinstance(symbol, str | sp.Symbol) or isinstance(symbol, Defined):
            raise ModelError(f"diff takes a variable or a parameter, but got {symbol!r}")
        variable = next((x for x in self.free_symbols if x.name == str(symbol)), sp.Symbol(str(symbol)))
        name = None if self.name is None else sp.Derivative(_name_at(self.name, {}), variable)
        steps = [*self.steps, Step(f"Differentiate with respect to {variable}, through the side definitions.")]
        return self.replace(expr=differentiate(self.expr, variable), name=name, steps=steps)

    def inlined(self) -> Formula:
        """The same formula with its named parts written out. Roots stay as side definitions.

        >>> lam, mu = sp.symbols("lambda mu", positive=True)
        >>> sq.GIG1(sq.Exponential(lam), sq.Deterministic(1 / mu)).waiting().symbolic.lst().inlined()
        W*(s) = s*(1 - lambda/mu)/(lambda*exp(-s/mu) - lambda + s)
        """
        return self.replace(expr=inline(self.expr), rederive=self._rederive)

    def evalf(self, dps: int | None = None) -> Any:
        """The value: a float, or a `sympy.Float` of `dps` correct digits.

        >>> sq.Formula(sp.sqrt(2)).evalf(dps=20)
        1.4142135623730950488
        """
        require_numbers(self.free_symbols, "the formula")
        return settle(lambda: _value(self.expr, {}), dps, "the formula", is_zero=lambda: is_zero(self.expr))

    def lambdify(self, *symbols: sp.Symbol | str) -> Callable[..., Any]:
        """An mpmath function of the symbols, correct to the precision that its caller has set.

        >>> import mpmath
        >>> density = sq.BatchQueue([2, 1], [2, 10]).sojourn().symbolic.pdf().lambdify(sq.t)
        >>> with mpmath.workdps(25):
        ...     print(density(mpmath.mpf(1) / 10))
        3.689286591715334907036971
        """
        by_name = {symbol.name: symbol for symbol in self.free_symbols}
        ordered = tuple(by_name.pop(str(symbol), sp.Symbol(str(symbol))) for symbol in symbols)
        if by_name:
            raise ModelError(f"lambdify needs every free symbol as an argument; missing: {', '.join(sorted(by_name))}")
        return partial(_call_at_callers_precision, self, ordered)

    def matches(self, expression: Any, dps: int = 50) -> Match:
        """Compare with a SymPy expression: proved equal, equal to `dps` digits at random valid values, or different.

        A symbol named like one of the formula's, or like a side definition such as `rho`, means that one.

        >>> a, d, rho = sp.symbols("a d rho", positive=True)
        >>> mean = sq.BatchQueue([0, a], d).queue_length().symbolic.mean()
        >>> mean.matches(rho / (1 - rho))
        proved equal
        >>> mean.matches(2 * a / (d - 2 * a))
        different at a = 1, d = ...: the formula is ..., the expression ...
        """
        return match(self, expression, checked_dps(dps) or 15)

    def code(self, language: str, name: str = "formula") -> str:
        """The source of a function in "python" (mpmath), "c", "octave" or "mathematica".

        Named parts and real roots are solved in the code. A side definition that the language cannot solve becomes an
        argument, which the opening comment describes. The code is plain floating point, with no error control.

        >>> print(sq.Exponential(sp.Symbol("mu")).symbolic.sf().code("c", name="survival"))
        /* Fbar_X(t) */
        #include <math.h>
        <BLANKLINE>
        double survival(double t, double mu)
        {
            return exp(-mu*t);
        }
        """
        from symq.algebra.export import export

        return export(self, language, name)

    def latex(self, environment: str | None = None, width: float = TEXT_WIDTH) -> str:
        r"""LaTeX mathematics, broken to `width` points. It needs amsmath.

        By default it goes inside `\[ \]` or `equation`. With `environment="align*"` it stands alone, and may break
        across pages.

        >>> print(sq.Exponential(sp.Symbol("mu")).symbolic.lst().latex())
        X^{*}(s) = \frac{\mu}{s + \mu}
        """
        head, *clauses = self._phrases()
        layout = Layout(self.notation, {x.name for x in (*self.free_symbols, *self.where)}, width)
        lines = layout.lines(head, clauses)
        if self.approximation:
            lines += layout.lines([f"(an approximation: {self.approximation})"])
        return enclosed(lines, environment)

    def _after(self, earlier: Iterable[Formula]) -> Formula:
        """A copy that does not print again the side definitions that the latest formulas gave to the same names."""
        latest = {symbol.name: symbol for formula in earlier for symbol in formula.where}
        shorter = copy.copy(self)
        shorter._given_above = frozenset(latest.values()) - {self.expr}
        return shorter

    def _phrases(self) -> list[Phrase]:
        new = {symbol: definition for symbol, definition in self.where.items() if symbol not in self._given_above}
        clauses = [definition.describe(symbol) for symbol, definition in new.items()]
        if self.expr in new and (self.name is None or str(self.name) == self.expr.name):
            return clauses
        if known := [x for symbol in self.where if symbol not in new for x in (", ", symbol)][1:]:
            clauses.append([*known, " is as above" if len(known) == 1 else " are as above"])
        return [[self.expr if self.name is None else equation(self.name, self.expr)], *clauses]

    def __repr__(self) -> str:
        head, *clauses = map(phrase_text, self._phrases())
        lines = [head, *(f"  {'and' if i else 'where'} {clause}" for i, clause in enumerate(clauses))]
        return "\n".join(lines + [f"  (an approximation: {self.approximation})"] * bool(self.approximation))

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex(width=1.4 * TEXT_WIDTH)}\n$$"

    def _sympy_(self) -> sp.Expr:
        return self.expr

    def __float__(self) -> float:
        return float(self.evalf())

    def __eq__(self, other: object) -> bool:
        return bool(self.expr == (other.expr if isinstance(other, Formula) else other))

    def __hash__(self) -> int:
        return hash(self.expr)

    def __neg__(self) -> Formula:
        return self * -1

    __add__, __radd__ = _arithmetic(operator.add), _arithmetic(operator.add, True)
    __sub__, __rsub__ = _arithmetic(operator.sub), _arithmetic(operator.sub, True)
    __mul__, __rmul__ = _arithmetic(operator.mul), _arithmetic(operator.mul, True)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv), _arithmetic(operator.truediv, True)
    __pow__, __rpow__ = _arithmetic(operator.pow), _arithmetic(operator.pow, True)


def _with_distinct_names(expr: sp.Expr) -> sp.Expr:
    """Add primes to defined symbols that would print like another symbol."""
    taken, names = {symbol.name for symbol in parameters_of(expr)}, {}
    for symbol in definitions_in(expr):
        name = symbol.name
        while name in taken and symbol.definition.printed:
            name = names[symbol] = name + "'"
        taken.add(name)
    return substitute(expr, {}, names) if names else expr


def _name_at(name: sp.Basic, assignment: Assignment) -> sp.Basic | None:
    """The left side after a substitution: f(t) becomes f(2), and a defined symbol keeps only its name."""
    if isinstance(name, sp.Derivative) and not name.atoms(sp.Symbol).isdisjoint(assignment):
        return None
    return sp.Symbol(name.name) if name.is_Symbol else name.xreplace(assignment)


def _rederive_after(
    rederive: Callable[[Assignment], Formula], earlier: Assignment, parameters: frozenset[sp.Symbol], later: Assignment
) -> Formula:
    values = {**later, **{symbol: substitute(value, later) for symbol, value in earlier.items()}}
    points = {symbol: values.pop(symbol) for symbol in earlier if symbol not in parameters}
    return rederive(values).subs(points)


def _value(expr: sp.Expr, values: Assignment) -> Any:
    """A real ball where the imaginary part is rounding error alone, as in a sum over conjugate roots."""
    value: acb = ball(expr, values)
    if value.imag.is_zero():
        return value.real
    return widened(value.real, value.imag) if value.imag.contains(0) else value


def _call_at_callers_precision(formula: Formula, symbols: tuple[sp.Symbol, ...], *arguments: Any) -> Any:
    if len(arguments) != len(symbols):
        raise ModelError(f"the function takes the arguments ({', '.join(map(str, symbols))}), but got {len(arguments)}")
    bits = callers_bits()
    values = {symbol: checked_value(symbol, value) for symbol, value in zip(symbols, arguments, strict=True)}
    still_open(condition.map(partial(substitute, values=values)) for condition in formula.conditions)
    expr = formula.expr
    with working_precision(bits + 64):
        try:
            regular = ball(expr, values).is_finite()
        except Unresolved:
            regular = False
    if not regular:  # poles merge here, or the point is a removable singularity
        expr, values = formula.subs(values).expr, {}
    (value,) = narrow_balls(
        lambda _: [_value(expr, values)],
        [None],
        bits + 4,
        "the formula",
        is_zero=lambda _: is_zero(substitute(expr, values)),
    )
    with mpmath_precision(bits):
        return +to_mpmath(value) if value.is_finite() else mpmath.mpf(float(value))
