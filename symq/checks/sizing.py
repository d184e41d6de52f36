"""Sizing: the value of a parameter at which a query meets a target."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import arb, ctx

from symq.algebra.decide import sign
from symq.algebra.defined import parameters_of
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.checks.queries import ask, follow
from symq.errors import ModelError, PrecisionError
from symq.model import Model, require_model
from symq.numeric.balls import BITS_PER_DIGIT, midpoint, power_of_two, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.exact import exact, shown
from symq.numeric.kinds import Number
from symq.numeric.precision import checked_dps, settle, working_precision
from symq.numeric.roots import refine_root

_LARGEST = 2**40  # count that is tried
_OCTAVES = 256  # on either side of 1, in which a real value is sought
_DIGITS = (8, 30, 120)  # tried in turn, until a value is told apart from the target
_COUNTS = ("servers", "capacity", "population")


def size_for(
    model: Model,
    query: str | Formula | Callable[..., Any],
    *,
    at_most: Number | None = None,
    at_least: Number | None = None,
    whole: bool | None = None,
    dps: int | None = None,
) -> Any:
    """The least whole value of the model's one symbol, or its boundary real value, at which a query meets a target.

    The `query` is a path such as "waiting.quantile(0.99)", a Formula, or a function of (model, dps), as for `sweep`.
    It must move one way as the symbol grows. A value at which the model is unstable misses the target. The value is
    `whole` by default if the symbol is an integer, or stands for the servers, the capacity or the population.

    >>> c, lam = sp.symbols("c lambda", positive=True)
    >>> sq.size_for(sq.Queue(100, 1, servers=c), "waiting.quantile(0.99)", at_most=0.2)
    114
    >>> sq.size_for(sq.Queue(lam, 2), "mean_sojourn", at_most=4)
    1.75
    """
    require_model(model)
    if len(model.free_symbols) != 1:
        names = ", ".join(sorted(symbol.name for symbol in model.free_symbols)) or "none"
        raise ModelError(f"the model must have one symbol, whose value is sought, but has {names}")
    if (at_most is None) == (at_least is None):
        raise ModelError("give one target, as at_most or as at_least")
    if not (isinstance(query, str | Formula) or callable(query)):
        raise ModelError(f"query must be a Formula, a path such as 'sojourn.mean' or a function, but is {query!r}")
    target = exact(at_most, "at_most") if at_least is None else exact(at_least, "at_least")
    if parameters_of(target):
        raise ModelError(f"the target must be a number, but is {shown(target)}")
    search, digits = _Search(model, query, target, 1 if at_least is None else -1), checked_dps(dps)
    if whole is None:
        counts = [model.parameters.get(name) for name in _COUNTS]
        whole = search.symbol.is_integer or any(isinstance(x, sp.Expr) and x.has(search.symbol) for x in counts)
    return search.least_whole() if whole else search.boundary(digits)


def _first(holds: Callable[[int], bool], start: int) -> int | None:
    """The least count from `start` on with a property that, once it holds, keeps holding."""
    below, step = start - 1, 1
    while not holds(below + step):
        below, step = below + step, 2 * step
        if step > _LARGEST:
            return None
    above = below + step
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (below, middle) if holds(middle) else (middle, above)
    return above


class _Search:
    """`side` is 1 if the query must not exceed the target, and −1 if it must not fall below it."""

    def __init__(self, model: Model, query: Any, target: sp.Expr, side: int) -> None:
        (self.symbol,) = model.free_symbols
        self._model, self._query, self._target, self._side = model, query, target, side
        self._at = functools.cache(self._built)
        self._meets = functools.cache(self._decided)
        self._complaint = ""

    def _built(self, value: sp.Expr | int) -> Model | None:
        try:
            return self._model.subs(self.symbol, value)
        except ModelError as complaint:
            self._complaint = f"; at {shown(value)}, {complaint}"
            return None

    def _answer(self, value: sp.Expr | int, digits: int) -> Any:
        query, model = self._query, self._at(value)
        assert model is not None
        if isinstance(query, Formula):
            return query.subs(self.symbol, value)
        answer = follow(query, model, digits) if isinstance(query, str) else ask(query, model, digits)
        if isinstance(answer, bool) or not isinstance(answer, Formula | float | int | sp.Number):
            raise ModelError(f"query must give a Formula or a number, but gives a {type(answer).__name__}")
        return answer

    def _excess(self, answer: Any, digits: int) -> arb:
        """By how much the answer misses the target."""
        number = answer.evalf(digits) if isinstance(answer, Formula) else answer
        value = real_ball(exact(number, "the query", infinite=True))
        if isinstance(number, float | sp.Float) and value.is_finite():
            value = widened(value, value * power_of_two(4 - (53 if isinstance(number, float) else number._prec)))
        return (value - real_ball(self._target)) * self._side

    def _decided(self, value: sp.Expr | int) -> bool:
        """Whether the target is met there."""
        if self._at(value) is None:
            return False
        for digits in _DIGITS:
            answer = self._answer(value, digits)
            with working_precision(4 * digits + 64):
                if (excess := self._excess(answer, digits)) > 0 or excess <= 0:
                    return bool(excess <= 0)
            if isinstance(answer, Formula):
                return sign((answer.expr - self._target) * self._side) != 1
            if isinstance(answer, float):
                raise PrecisionError(
                    f"at {self.symbol} = {shown(value)} a float cannot tell the query from the target; "
                    "let the query take (model, dps), and pass dps on"
                )
        note_estimate("taking a value that agrees with the target to every working digit as equal to it")
        return True

    def _hopeless(self, where: str) -> ModelError:
        return ModelError(f"{where} {shown(self._target)}{self._complaint}")

    def least_whole(self) -> int:
        start = _first(lambda count: self._at(count) is not None, 1)
        self._complaint = self._complaint if start is None else ""
        # The valid values may end too, as servers do at a capacity.
        found = start and _first(lambda count: self._at(count) is None or self._meets(count), start)
        if not found or self._at(found) is None:
            raise self._hopeless(f"no whole value of {self.symbol} meets the target")
        return found

    def _bracket(self) -> tuple[sp.Expr, sp.Expr]:
        """Valid values at which the target is met, and missed."""
        seen: dict[bool, sp.Expr] = {}
        for octave in (x for k in range(_OCTAVES) for x in (k, -k - 1)):
            value = sp.Integer(2) ** octave
            seen[self._meets(value)] = value
            if len(seen) == 2:
                break
        else:
            raise self._hopeless(
                f"{'every' if True in seen else 'no'} value of {self.symbol} that was tried meets the target"
            )
        met, missed = seen[True], seen[False]
        for _ in range(2 * _OCTAVES):
            if self._at(missed) is not None and max(met, missed) <= 2 * min(met, missed):
                return met, missed
            middle = (met + missed) / 2
            met, missed = (middle, missed) if self._meets(middle) else (met, middle)
        raise self._hopeless(
            f"up to {self.symbol} = {float(met):.12g}, where the model ends, all values meet the target"
        )

    def boundary(self, dps: int | None) -> Any:
        ends = sorted(self._bracket())

        def excess(value: arb) -> arb:
            digits = int(0.7 * ctx.prec / BITS_PER_DIGIT)
            return self._excess(self._answer(midpoint(value), digits), digits)

        def compute() -> arb:
            # An end that meets the target exactly has no sign, so step just past it.
            low, high = (real_ball(end).mid() for end in ends)
            for end, outward in ((low, -1), (high, 1)):
                if excess(end).contains(0):
                    near = [(end * (1 + x * outward * power_of_two(-5 * ctx.prec // 8))).mid() for x in (1, -1)]
                    if excess(near[0]) * excess(near[1]) < 0:
                        return near[0].union(near[1])
            return refine_root(excess, low, high)

        return settle(compute, dps, f"the boundary of {self.symbol}")
