"""Sizing: the value of a parameter at which a query meets a target."""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Callable, Iterator
from typing import Any

import sympy as sp
from flint import arb, ctx

from symq.algebra.decide import sign
from symq.algebra.defined import parameters_of
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.checks.queries import ask, follow
from symq.errors import LimitError, ModelError, PrecisionError
from symq.model import Model, require_model
from symq.numeric.balls import BITS_PER_DIGIT, midpoint, power_of_two, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.exact import entries, exact, shown
from symq.numeric.kinds import Number
from symq.numeric.precision import GUARD_BITS, Unresolved, bits_for, checked_dps, settle, working_precision
from symq.numeric.roots import refine_root
from symq.queues import Queue
from symq.queues.nearest import UnsolvedQueue

_LARGEST = 2**40  # count that is tried
_EACH_TRIED = 2000  # counts below an answer, where the query is not known to be monotone
_HOPELESS = 128  # counts that are all tried before a target is called out of reach
_OCTAVES = 256  # on either side of 1, in which a real value is sought
_WATCHED = 6  # octaves on either side of a real boundary, in which a second one is looked for
_DIGITS = (8, 30, 120)  # tried in turn, until a value is told apart from the target
_COUNTS = ("servers", "capacity", "population")
# With more servers and nothing else changed, the wait under FCFS is stochastically smaller, and fewer tasks are lost.
_MONOTONE_IN_SERVERS = re.compile(
    r"((wait|blocking|abandonment)_probability|mean_sojourn|throughput|rho|service_level\([^()]*\)"
    r"|(waiting|sojourn)(\([^()]*\))?\.(mean|moment|median|quantile|ppf|isf|sf|cdf)(\([^()]*\))?)"
)
_PERCENTILE = re.compile(r"(?P<law>.+)\.(quantile|ppf)\(\s*(p\s*=\s*)?(?P<p>\d*\.\d+|\d+/[1-9]\d*)\s*\)")


def size_for(
    model: Model | Callable[[Any], Model],
    query: str | Formula | Callable[..., Any],
    *,
    at_most: Number | None = None,
    at_least: Number | None = None,
    whole: bool | None = None,
    between: tuple[Number, Number] | None = None,
    monotone: bool | None = None,
    dps: int | None = None,
) -> Any:
    """The least whole value of the model's one symbol, or its boundary real value, at which a query meets a target.

    The `query` is a path such as "waiting.quantile(0.99)", a Formula, or a function of (model, dps), as for `sweep`.
    A value at which the model is unstable misses the target. The value is `whole` by default if the symbol is an
    integer, or stands for the servers, the capacity or the population. `between` gives the ends of the search.
    Where a model takes no symbol, give a function that builds it from a value, which is then `whole` by default.

    Every smaller whole value is tried, and a second real boundary is looked for, unless the query is `monotone`: it
    moves one way as the symbol grows. That is known of the usual queries in the servers of a `Queue`.

    >>> c, lam = sp.symbols("c lambda", positive=True)
    >>> sq.size_for(sq.Queue(100, 1, servers=c), "waiting.quantile(0.99)", at_most=0.2)
    114
    >>> sq.size_for(sq.Queue(lam, 2), "mean_sojourn", at_most=4)
    1.75
    """
    is_built = isinstance(model, Model | type) or not callable(model)
    if is_built:
        require_model(model)
    if isinstance(model, Model) and len(model.free_symbols) != 1:
        names = ", ".join(sorted(symbol.name for symbol in model.free_symbols)) or "none"
        raise ModelError(f"the model must have one symbol, whose value is sought, but has {names}")
    if isinstance(query, Formula) and not is_built:
        raise ModelError("query must be a path or a function, since the model is built from each value")
    if (at_most is None) == (at_least is None):
        raise ModelError("give one target, as at_most or as at_least")
    if not (isinstance(query, str | Formula) or callable(query)):
        raise ModelError(f"query must be a Formula, a path such as 'sojourn.mean' or a function, but is {query!r}")
    target = exact(at_most, "at_most") if at_least is None else exact(at_least, "at_least")
    if parameters_of(target):
        raise ModelError(f"the target must be a number, but is {shown(target)}")
    for name, value in (("whole", whole), ("monotone", monotone)):
        if value not in (None, True, False):
            raise ModelError(f"{name} must be True or False, but is {value!r}")
    ends, digits = _ends(between), checked_dps(dps)
    symbol = next(iter(model.free_symbols)) if isinstance(model, Model) else sp.Symbol("x", integer=True)
    build = functools.partial(model.subs, symbol) if isinstance(model, Model) else model
    side = 1 if at_least is None else -1
    search = _Search(build, symbol, *_without_a_percentile(query, target, side), side, stated=target)
    if whole is None:
        counts = [model.parameters.get(name) for name in _COUNTS] if isinstance(model, Model) else []
        whole = symbol.is_integer or any(_holds_symbol(count, symbol) for count in counts)
    if isinstance(model, Queue) and _is_monotone_in_servers(model, query, symbol):
        monotone = monotone is not False
        _require_within_reach(model, query, target, side)
    return search.least_whole(ends, bool(monotone)) if whole else search.boundary(ends, bool(monotone), digits)


def _ends(between: Any) -> tuple[sp.Expr, sp.Expr] | None:
    if between is None:
        return None
    ends = [exact(end, "between") for end in entries(between, "between")]
    if len(ends) != 2 or parameters_of(*ends) or sign(ends[0]) == -1 or sign(ends[1] - ends[0]) != 1:
        raise ModelError(f"between must be two rising numbers that are not negative, but is {between!r:.60}")
    return ends[0], ends[1]


def _holds_symbol(count: Any, symbol: sp.Symbol) -> bool:
    """Whether a count, or one of a list of them, depends on the symbol."""
    if isinstance(count, tuple):
        return any(_holds_symbol(entry, symbol) for entry in count)
    return isinstance(count, sp.Expr) and count.has(symbol)


def _without_a_percentile(query: Any, target: sp.Expr, side: int) -> tuple[Any, sp.Expr]:
    """A percentile at p is at most x just when P(X > x) ≤ 1 − p, which takes no search of its own."""
    match = _PERCENTILE.fullmatch(query.strip()) if isinstance(query, str) else None
    if match and side == 1 and target.is_Rational and 0 < (level := exact(match["p"], "p")) < 1:
        return f"{match['law']}.sf({target})", 1 - level
    return query, target


def _require_within_reach(queue: Queue, query: Any, target: sp.Expr, side: int) -> None:
    """No number of servers makes a sojourn shorter than its service. A search would end only at a size limit."""
    if not query.strip().startswith(("sojourn", "mean_sojourn")) or (side == 1) == (".cdf" in query):
        return
    unlimited = Queue(1 / queue.arrival.symbolic.mean().expr, queue.service, "inf")
    if not _Search(lambda _: unlimited, queue.servers, query, target, side, stated=target).meets(1):
        best = float(follow(query, unlimited, None))
        raise ModelError(
            f"no number of servers meets the target {shown(target)}: even with no wait, {query.strip()} is {best:.6g}"
        )


def _is_monotone_in_servers(model: Queue, query: Any, symbol: sp.Symbol) -> bool:
    if not (isinstance(query, str) and _MONOTONE_IN_SERVERS.fullmatch(query.strip())):
        return False
    laws = [law for law in (model.arrival, model.service, model.patience) if law is not None]
    is_alone = model.capacity in (None, symbol) and model.population is None and not any(x.free_symbols for x in laws)
    return bool(model.servers == symbol and is_alone)


def _first(holds: Callable[[int], bool], start: int, last: int) -> int | None:
    """The least count from `start` to `last` with a property, if that keeps holding once it holds."""
    below, step = start - 1, 1
    while below < last and not holds(min(below + step, last)):
        below, step = below + step, 2 * step
    if below >= last:
        return None
    above = min(below + step, last)
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (below, middle) if holds(middle) else (middle, above)
    return above


class _TooClose(PrecisionError):
    """The query has too few digits to be told from the target."""


class _Search:
    """`side` is 1 if the query must not exceed the target, and −1 if it must not fall below it."""

    def __init__(
        self,
        build: Callable[[Any], Model],
        symbol: sp.Symbol,
        query: Any,
        target: sp.Expr,
        side: int,
        *,
        stated: sp.Expr,
    ) -> None:
        self._build, self.symbol, self._stated = build, symbol, stated
        self._query, self._target, self._side = query, target, side
        self._at = functools.cache(self._built)
        self.meets = functools.cache(self._decided)
        self._complaint = ""

    def _built(self, value: sp.Expr | int) -> Model | None:
        try:
            model = self._build(value)
        except UnsolvedQueue:  # it exists, and may well meet the target
            raise
        except ModelError as complaint:
            self._complaint = self._complaint or f"; at {self.symbol} = {shown(value)}, {complaint}"
            return None
        require_model(model)
        return model

    def _answer(self, value: sp.Expr | int, digits: int) -> Any:
        query, model = self._query, self._at(value)
        if model is None:
            raise ModelError(f"the search needs a value of {self.symbol} at which there is no model{self._complaint}")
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

    def _measured(self, value: sp.Expr | int, digits: int) -> tuple[Any, arb, int]:
        """The answer, its excess, and the digits of that. They are fewer if the model has no more."""
        try:
            answer = self._answer(value, digits)
            return answer, self._excess(answer, digits), digits
        except PrecisionError as shortfall:
            if not 0 < shortfall.digits < digits:
                raise
            return self._measured(value, shortfall.digits)

    def _decided(self, value: sp.Expr | int) -> bool:
        """Whether the target is met there."""
        if self._at(value) is None:
            return False
        for digits in _DIGITS:
            with working_precision(4 * digits + 64):
                answer, excess, reached = self._measured(value, digits)
            if excess > 0 or excess <= 0:
                return bool(excess <= 0)
            if reached < digits:
                raise _TooClose(
                    f"at {self.symbol} = {float(value):.{reached}g} the query has only {reached} digits, which cannot "
                    "tell it from the target"
                )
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
        return ModelError(f"{where} {shown(self._stated)}{self._complaint}")

    def least_whole(self, ends: tuple[sp.Expr, sp.Expr] | None, monotone: bool) -> int:
        low, high = (1, _LARGEST) if ends is None else (int(sp.ceiling(ends[0])), int(sp.floor(ends[1])))
        start = _first(lambda count: self._at(count) is not None, low, high)
        if not monotone:  # the first values come one by one, since the model may be large at a later one
            first = low if start is None else start
            early = range(first, min(first + _HOPELESS, high + 1))
            if (found := next(filter(self.meets, early), None)) is not None:
                return self._least_up_to(low, found)
        # The valid values may end too, as servers do at a capacity.
        try:
            found = None if start is None else _first(lambda x: self._at(x) is None or self.meets(x), start, high)
        except LimitError as refusal:
            raise LimitError(f"no value of {self.symbol} that was tried meets the target. Then {refusal}") from None
        if found is not None and self._at(found) is not None:
            return found if monotone else self._least_up_to(low, found)
        are_few = (found or high) - low <= _EACH_TRIED
        if are_few and not monotone and (least := self._least_up_to(low, found or high)) is not None:
            return least
        self._complaint = self._complaint if start is None else ""
        tried = "" if monotone or are_few else " that was tried"
        raise self._hopeless(f"no whole value of {self.symbol}{tried} meets the target")

    def _least_up_to(self, low: int, found: int) -> Any:
        """The least count that meets the target, or None."""
        if found - low > _EACH_TRIED:
            raise ModelError(
                f"{self.symbol} = {found} meets the target and {found - 1} does not, but the smaller values are too "
                "many to try each. Pass monotone=True if the query moves one way as the symbol grows, or narrow the "
                "search with between="
            )
        return next(filter(self.meets, range(low, found + 1)), None)

    def _bracket(self, ends: tuple[sp.Expr, sp.Expr] | None) -> tuple[sp.Expr, sp.Expr]:
        """Valid values at which the target is met, and missed."""
        seen: dict[bool, sp.Expr] = {}
        octaves = (sp.Integer(2) ** x for k in range(_OCTAVES) for x in (k, -k - 1))
        for value in octaves if ends is None else _within(*ends):
            seen[self.meets(value)] = value
            if len(seen) == 2:
                break
        else:
            self._complaint = "" if self._at(sp.S.One if ends is None else ends[1]) else self._complaint
            raise self._hopeless(
                f"{'every' if True in seen else 'no'} value of {self.symbol} that was tried meets the target"
            )
        met, missed = seen[True], seen[False]
        for _ in range(2 * _OCTAVES):
            if self._at(missed) is not None and max(met, missed) <= 2 * min(met, missed):
                return met, missed
            middle = (met + missed) / 2
            met, missed = (middle, missed) if self.meets(middle) else (met, middle)
        self._complaint = ""
        raise self._hopeless(
            f"up to {self.symbol} = {float(met):.12g}, where the model ends, all values meet the target"
        )

    def _require_one_boundary(self, met: sp.Expr, missed: sp.Expr, ends: tuple[sp.Expr, sp.Expr] | None) -> None:
        """Look on both sides. The search ends where the model does, or grows too large to ask."""
        for value, factor in ((met, sp.S.Half), (missed, 2)) if met < missed else ((met, 2), (missed, sp.S.Half)):
            with contextlib.suppress(LimitError, PrecisionError):
                for other in (value * factor**k for k in range(1, _WATCHED + 1)):
                    if self._at(other) is None or (ends and not ends[0] <= other <= ends[1]):
                        break
                    if self.meets(other) != self.meets(value):
                        places = sorted(map(float, (met, missed, other)))
                        raise ModelError(
                            f"the query crosses the target more than once between {self.symbol} = {places[0]:.6g} "
                            f"and {places[2]:.6g}; choose one boundary with between=(low, high)"
                        )

    def boundary(self, ends: tuple[sp.Expr, sp.Expr] | None, monotone: bool, dps: int | None) -> Any:
        met, missed = self._bracket(ends)
        if not monotone:
            self._require_one_boundary(met, missed, ends)
        sides = {True: met, False: missed}

        def excess(value: arb) -> arb:
            digits = int(0.7 * ctx.prec / BITS_PER_DIGIT)
            return self._measured(midpoint(value), digits)[1]

        def by_a_root() -> arb | None:
            """Quick where the query is smooth. The ball counts only if the query is off the target at both its ends."""
            low, high = sorted(real_ball(end).mid() for end in sides.values())
            on_target = [end for end in (low, high) if excess(end).contains(0)]
            try:
                root = on_target[0] if on_target else refine_root(excess, low, high)
            except Unresolved:
                return None
            if root.rel_accuracy_bits() < ctx.prec // 4:
                return None
            spread = 2 * root.rad() + abs(root.mid()) * power_of_two(-5 * ctx.prec // 8)
            below, above = (root.mid() - spread).mid(), (root.mid() + spread).mid()
            return below.union(above) if excess(below) * excess(above) < 0 else None

        def narrow(share: sp.Expr) -> bool:
            with contextlib.suppress(_TooClose):
                inner = sides[True] + share * (sides[False] - sides[True])
                sides[self.meets(inner)] = inner
                return True
            return False

        def compute() -> arb:
            if (root := by_a_root()) is not None:
                return root
            # The query equals the target on a whole interval, as a percentile of a count does.
            while abs(sides[True] - sides[False]) > max(sides.values()) / 2 ** bits_for(dps) / 4:
                if not narrow(sp.S.Half) and not (narrow(sp.Rational(1, 4)) | narrow(sp.Rational(3, 4))):
                    # The query's digits had their guard bits already, so a few more are enough here.
                    ends = real_ball(sides[True]).union(real_ball(sides[False]))
                    return widened(ends.mid(), ends.rad() * power_of_two(3 - GUARD_BITS))
            return real_ball(sides[True]).union(real_ball(sides[False]))

        return settle(compute, dps, f"the boundary of {self.symbol}")


def _within(low: sp.Expr, high: sp.Expr) -> Iterator[sp.Expr]:
    """The ends, and ever finer steps between them."""
    yield from (high, low) if low != 0 else (high,)
    for parts in (2**k for k in range(1, _WATCHED + 1)):
        yield from (low + (high - low) * sp.Rational(k, parts) for k in range(1, parts, 2))
    yield from (high / 2**k for k in range(_WATCHED + 1, _OCTAVES) if low == 0)
