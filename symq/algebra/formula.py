"""A formula as a paper writes it: a compact expression, and a "where" block."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import mpmath
import sympy as sp
from flint import acb

from symq.algebra.any_law import GivenLaw, LawSymbol
from symq.algebra.assignment import (
    Branch,
    Condition,
    checked_value,
    leaves_a_branch,
    read_assignment,
    require_numbers,
    still_open,
)
from symq.algebra.calculus import Calculus
from symq.algebra.decide import depends_on_roots, is_zero
from symq.algebra.defined import (
    Defined,
    derivative_between_jumps,
    differentiate,
    parameters_of,
    substitute,
)
from symq.algebra.definitions import Root, inline
from symq.algebra.evaluate import ball
from symq.algebra.field import tidy
from symq.algebra.for_sympy import for_sympy
from symq.algebra.guards import guarded, unguarded
from symq.algebra.matching import Match, match
from symq.algebra.naming import namesakes, spelled_out, unused_name, with_distinct_names
from symq.algebra.steps import Step, Steps, concluded
from symq.algebra.symbols import VARIABLES, equation
from symq.algebra.taylor import is_undefined, limit_at, value_at
from symq.algebra.tex_names import latex_name
from symq.errors import ModelError, SymqError, UnstableError
from symq.numeric.balls import to_mpmath, widened
from symq.numeric.exact import exact, shown
from symq.numeric.kinds import Number, Scalar
from symq.numeric.precision import (
    Unresolved,
    callers_bits,
    checked_dps,
    mpmath_precision,
    narrow_balls,
    settle,
    working_precision,
)
from symq.stored import Later

Assignment = dict[sp.Symbol, sp.Expr]


def _combined(operation: Callable[[Any, Any], Any], left: Formula, right: Formula) -> Formula:
    formula = Formula(
        operation(left.expr, right.expr),
        steps=[*left.steps, *right.steps],
        conditions=[*left.conditions, *right.conditions],
        notation={**left.notation, **right.notation},
        approximation=left.approximation or right.approximation,
        source=left._source or right._source,
    )
    formula._earlier = (left if left._source else right)._earlier
    formula._set_origin(Later(_combined_again, operation, left, right))
    return formula


def _combined_again(operation: Callable[[Any, Any], Any], left: Formula, right: Formula, values: Assignment) -> Formula:
    return _combined(operation, left.subs(values), right.subs(values))


def _arithmetic(operation: Callable[[Any, Any], Any], reflected: bool = False) -> Callable[[Formula, Any], Formula]:
    def method(self: Formula, other: Any) -> Formula:
        other = other if isinstance(other, Formula) else Formula(other)
        return _combined(operation, other, self) if reflected else _combined(operation, self, other)

    return method


class Formula(Calculus):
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
    _source: Any = None
    _earlier: tuple[Assignment, ...] = ()  # the values that have been put in since the source gave it
    _origin: Callable[[Assignment], Formula] | None = None  # the same result for values that leave a branch

    def __init__(
        self,
        expr: Number | sp.MatrixBase,
        name: sp.Basic | None = None,
        steps: Iterable[Step] = (),
        *,
        conditions: Iterable[Condition] = (),
        notation: Mapping[sp.Symbol, str] | None = None,
        approximation: str | None = None,
        rederive: Callable[[Assignment], Formula] | None = None,
        source: Any = None,
    ) -> None:
        """`rederive` gives the formula anew for other parameters, for those at which this form breaks down.

        `source` is the model or law whose result this is.
        """
        if not getattr(expr, "is_Matrix", False):
            expr, carried = unguarded(exact(expr, "the formula", infinite=True, real=False))
            conditions = [*conditions, *carried]
        conditions = tuple(conditions)
        if same := namesakes(parameters_of(expr, *(condition.margin for condition in conditions))):
            expr, conditions = (
                substitute(expr, same),
                tuple(x.map(partial(substitute, values=same)) for x in conditions),
            )
        self.expr: sp.Expr = with_distinct_names(expr)
        self.conditions = tuple(dict.fromkeys(conditions))
        taken = {latex_name(symbol.name) for symbol in self.free_symbols}
        if name is not None and name.is_Symbol and latex_name(name.name) in taken and name.name != str(self.expr):
            name = sp.Symbol(unused_name(name.name, taken))
        self.name: Any = name
        self.notation = {symbol: other for symbol, other in (notation or {}).items() if latex_name(other) not in taken}
        self.notation |= spelled_out(self.free_symbols)
        self._source = source
        self.steps = Steps(concluded(steps, self.name, self.expr), self.notation)
        self.approximation = approximation
        self._rederive = rederive
        self._given_above: frozenset[sp.Symbol] = frozenset()

    def replace(self, **changes: Any) -> Formula:
        """A copy with some of the constructor's arguments changed.

        >>> sq.Formula(2).replace(name=sp.Symbol("c"))
        c = 2
        """
        kept = {name: getattr(self, name) for name in ("expr", "name", "steps", "conditions", "notation")}
        rederive = None if "expr" in changes else self._rederive
        hidden = {"approximation": self.approximation, "rederive": rederive, "source": self._source}
        formula = type(self)(**{**kept, **hidden, **changes})
        formula._earlier = self._earlier
        formula._set_origin(None if "expr" in changes else self._origin)
        return formula

    def _in_form(self, expr: sp.Expr) -> Formula:
        """The same result, written another way."""
        if expr is self.expr:
            return self
        formula = self.replace(expr=expr, rederive=self._rederive)
        formula._set_origin(self._origin)
        return formula

    def _set_origin(self, origin: Callable[[Assignment], Formula] | None) -> None:
        if any(isinstance(condition, Branch) for condition in self.conditions):
            self._origin = origin

    def subs(self, *values: Any, **by_name: Number) -> Formula:
        """Put in values, given as `subs(x, 1)`, `subs({x: 1})` or `subs(x=1)`. Where poles merge, take the limit.

        At a value for which the model has another formula, such as a rate of 0, that one is derived.
        Parameters are matched by name. To override a side definition, use its key from `where`.

        >>> a, b = sp.symbols("a b", positive=True)
        >>> print((sq.Exponential(a) + sq.Exponential(b)).symbolic.pdf().subs(b, a))
        f_X(t) = a**2*t*exp(-a*t)
        """
        assignment = read_assignment(self._symbols() | set(self.where), values, by_name)
        if not assignment:
            return self
        if complaint := leaves_a_branch(self.conditions, assignment):
            return self._off_its_branch(assignment, complaint)
        return self._put_in(assignment)

    def _off_its_branch(self, assignment: Assignment, complaint: ModelError) -> Formula:
        """Derive it again. Where the model refuses a 0 for a symbol that is positive, the 0 stands for a limit."""
        points = {x: value for x, value in assignment.items() if x in VARIABLES or isinstance(x, Defined)}
        try:
            if self._origin is None:
                raise complaint
            return self._origin({x: value for x, value in assignment.items() if x not in points}).subs(points)
        except ModelError as refusal:
            branches = [x for x in self.conditions if isinstance(x, Branch) and leaves_a_branch([x], assignment)]
            if isinstance(refusal, UnstableError) or not all(branch.margin.is_positive for branch in branches):
                others = (x for x in self.conditions if not isinstance(x, Branch))
                still_open(x.map(partial(substitute, values=assignment)) for x in others if not x.margin.is_Symbol)
                raise
        return self.replace(conditions=[x for x in self.conditions if x not in branches])._put_in(assignment)

    def _jumps(self) -> bool:
        """Whether a parameter that may be 0 changes the formula there."""
        symbols = (x.margin for x in self.conditions if isinstance(x, Branch) and x.margin.is_Symbol)
        return any(x.is_nonnegative and not x.is_positive and self._jumps_at(x, sp.S.Zero) for x in symbols)

    def _jumps_at(self, symbol: sp.Symbol, value: sp.Expr) -> bool:
        """Whether the formula for this value may differ from the limit of the general one."""
        if not leaves_a_branch(self.conditions, {symbol: value}):
            return False
        general = self.replace(conditions=[x for x in self.conditions if not isinstance(x, Branch)], rederive=None)
        try:
            special = self.subs(symbol, value)
        except ModelError:  # there is no model at this value
            return False
        try:
            return not special.matches(general.subs(symbol, value))
        except (SymqError, ValueError):
            return True

    def _put_in(self, assignment: Assignment) -> Formula:
        put_in = partial(substitute, values=assignment)
        conditions = still_open(condition.map(put_in) for condition in self.conditions)
        laws = [value.law for value in assignment.values() if isinstance(value, GivenLaw)]
        conditions += tuple(condition for law in laws for condition in law._open_conditions)
        infinite = any(value.is_finite is False for value in assignment.values())
        expr = sp.nan if infinite else value_at(self.expr, assignment)
        variables = self.name.free_symbols if self.name is not None else set()
        parameters = {symbol: value for symbol, value in assignment.items() if symbol not in variables}
        rederive = None if any(isinstance(symbol, Defined) for symbol in assignment) else self._rederive
        breaks_down = is_undefined(expr) or depends_on_roots(expr) or (laws and expr.has(sp.oo, -sp.oo))
        if rederive and parameters and not infinite and breaks_down:
            return rederive(parameters).subs({x: assignment[x] for x in assignment if x in variables})
        if is_a_limit := is_undefined(expr):
            expr = self._limit(assignment)
        put = Step("Put in the values.", *(equation(symbol, value) for symbol, value in assignment.items()))
        formula = self.replace(
            expr=expr,
            name=None if self.name is None else _name_at(self.name, assignment),
            steps=[*self.steps, put],
            conditions=conditions,
            approximation=self.approximation or next(filter(None, (law.approximation for law in laws)), None),
            rederive=rederive and Later(_rederive_after, rederive, assignment, frozenset(parameters)),
        )
        formula._earlier = (*self._earlier, assignment)
        if self._origin is not None and not any(isinstance(symbol, Defined) for symbol in assignment):
            formula._set_origin(Later(_rederive_after, self._origin, assignment, frozenset(assignment) - {*VARIABLES}))
        return formula._in_simplest_form() if laws or is_a_limit else formula

    def _limit(self, assignment: Assignment) -> sp.Expr:
        # Fresh symbols keep the substitution simultaneous while the limits are taken one at a time.
        fresh = {symbol: sp.Dummy(symbol.name, **symbol.assumptions0) for symbol in assignment}
        laws = {symbol: value for symbol, value in assignment.items() if isinstance(value, GivenLaw)}
        expr = substitute(self.expr, fresh | laws)
        for symbol, value in assignment.items():
            expr = limit_at(expr, fresh[symbol], value)
            is_pole = expr.has(sp.oo, -sp.oo) and value.is_finite and not (symbol.is_nonnegative and value == 0)
            if is_undefined(expr) or is_pole:
                point = ", ".join(f"{x} = {shown(assignment[x])}" for x in sorted(assignment, key=str))
                raise ModelError(f"the formula has no value at {point}")
        return expr

    def diff(self, symbol: sp.Symbol | str) -> Formula:
        """The derivative, taken through the side definitions. At a jump or a kink it is that on the right.

        >>> d = sp.Symbol("d", positive=True)
        >>> sq.BatchQueue([2, 1], [d, 10]).rho.diff(d).subs(d, 2).evalf(dps=10)
        -0.01366551195
        """
        if not isinstance(symbol, str | sp.Symbol) or isinstance(symbol, Defined):
            raise ModelError(f"diff takes a variable or a parameter, but got {symbol!r}")
        variable = next((x for x in self._symbols() if x.name == str(symbol)), sp.Symbol(str(symbol)))
        name = None if self.name is None else sp.Derivative(_name_at(self.name, {}), variable)
        expr = derivative_between_jumps(self.expr, variable)
        moving = [x for x in self.where if isinstance(x.definition, Root) and variable in x.parameters]
        step = Step(
            f"Differentiate with respect to {variable}"
            + ", starting with the equation of each root" * bool(moving)
            + ".",
            *(
                equation(sp.Derivative(sp.Symbol(x.name), variable), differentiate(x, variable))
                for x in reversed(moving)
            ),
            equation(sp.Derivative(self.expr, variable) if name is None else name, expr),
        )
        formula = self.replace(expr=expr, name=name, steps=[*self.steps, step])
        formula._set_origin(Later(_differentiated_again, self, variable))
        return formula

    def inlined(self) -> Formula:
        """The same formula with its named parts and small matrices written out. Roots stay as side definitions.

        >>> lam, mu = sp.symbols("lambda mu", positive=True)
        >>> sq.GIG1(sq.Exponential(lam), sq.Deterministic(1 / mu)).waiting().symbolic.lst().inlined()
        W*(s) = s*(1 - lambda/mu)/(lambda*exp(-s/mu) - lambda + s)
        """
        entries = {x: value for x in self.where if (value := x.definition.written_out()) is not None}
        if not entries:
            return self._in_form(inline(self.expr))
        margins = sp.Tuple(*(condition.margin for condition in self.conditions)).atoms(Defined)
        entries |= {x: value for x in margins if (value := x.definition.written_out()) is not None}
        conditions = [condition.map(partial(substitute, values=entries)) for condition in self.conditions]
        return self._in_form(tidy(inline(substitute(self.expr, entries)))).replace(conditions=conditions)

    def evalf(self, dps: int | None = None) -> Scalar:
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
        if laws := sorted(x.name for x in self.free_symbols if isinstance(x, LawSymbol)):
            raise ModelError(f"lambdify takes numbers, and {laws[0]} is a law; put one in with subs")
        by_name = {symbol.name: symbol for symbol in self._symbols()}
        ordered = tuple(by_name.get(str(symbol), sp.Symbol(str(symbol))) for symbol in symbols)
        if missing := sorted(symbol.name for symbol in self.free_symbols - set(ordered)):
            raise ModelError(f"lambdify needs every free symbol as an argument; missing: {', '.join(missing)}")
        return Later(_call_at_callers_precision, self, ordered)

    def matches(self, expression: Number, dps: int = 50) -> Match:
        """Compare with a SymPy expression: proved equal, equal to `dps` digits at random valid values, or different.

        A symbol named like one of the formula's, like a side definition or like a result of its model, such as `rho`,
        means that one. Any other symbol is an error.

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

        >>> print(sq.Exponential(sp.Symbol("mu", positive=True)).symbolic.sf().code("c", name="survival"))
        /* Fbar_X(t) */
        #include <math.h>
        <BLANKLINE>
        double survival(double t, double mu)
        {
            return exp(-mu*t);
        }
        """
        from symq.algebra.export import export  # SymPy's code printers are slow to load

        return export(self, language, name)

    def _quantity_named(self, name: str) -> Formula | None:
        """The result of that name in the formula's model, with the same values put in."""
        if self._source is None or (result := self._source._quantity_named(name)) is None:
            return None
        for assignment in self._earlier:
            result = result.subs({x: value for x, value in assignment.items() if x not in VARIABLES})
        return result

    def _exact_(self) -> sp.Expr:
        return guarded(self)

    # What SymPy's functions look for.

    def _sympy_(self) -> sp.Expr:
        return for_sympy(self)

    @property
    def args(self) -> tuple[sp.Expr]:
        """The formula as SymPy's functions receive it, in the tuple that `sympy.lambdify` looks for.

        >>> sq.BatchQueue({2: sp.Symbol("a", positive=True)}, 3).rho.args
        (rho(a),)
        """
        return (for_sympy(self),)

    def _latex(self, printer: Any) -> str:
        return self.latex()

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


def _differentiated_again(formula: Formula, variable: sp.Symbol, values: Assignment) -> Formula:
    special = formula.subs({x: value for x, value in values.items() if x != variable})
    if variable not in values:
        return special.diff(variable)
    if special._jumps_at(variable, values[variable]):
        raise ModelError(f"the formula jumps at {variable} = {shown(values[variable])}, so it has no derivative there")
    general = special.replace(conditions=[x for x in special.conditions if not isinstance(x, Branch)], rederive=None)
    return general.diff(variable).subs(variable, values[variable])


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
    if leaves_a_branch(formula.conditions, values):
        formula, values = formula.subs(values), {}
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
