"""Precision control: raise the working precision until a ball is as narrow as the user asked.

Every numeric routine in symq computes one ball at the working precision, `flint.ctx.prec`, and leaves the rest to
`settle`. A routine with no proof says so with `note_estimate`, and puts its estimate into the radius.
 FLINT's precision is global, so it is only
ever set under one lock, and restored.
"""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import mpmath
from flint import acb, arb, ctx

from symq.errors import LimitError, PrecisionError
from symq.numeric.balls import BITS_PER_DIGIT, magnitude, power_of_two, to_user
from symq.numeric.estimates import EstimateRefused, estimates_made, note_estimate
from symq.numeric.exact import shown, whole
from symq.numeric.limits import check_limit, limit

Point = TypeVar("Point")
Result = TypeVar("Result")
Ball = Any  # an arb or an acb

GUARD_BITS = 14  # beyond the digits returned, so that the last is rounded from a narrow ball
_UNDERFLOW = -1080  # log₂ of a value that rounds to the float 0.0
_TIE_BITS = 4096

_lock = threading.RLock()


def _new_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):  # a child process must not inherit a lock that another thread holds
    os.register_at_fork(after_in_child=_new_lock)


class Unresolved(ArithmeticError):
    """The working precision is too low for a routine to give any ball. `settle` tries again with more."""


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    """Set FLINT's precision inside the block. Other threads wait."""
    with _lock:
        before = ctx.prec
        try:
            ctx.prec = bits
            yield
        finally:
            ctx.prec = before


@contextmanager
def series_length(terms: int) -> Iterator[None]:
    """Set the number of terms that FLINT's power series keep inside the block."""
    with _lock:
        before = ctx.cap
        try:
            ctx.cap = terms
            yield
        finally:
            ctx.cap = before


@contextmanager
def mpmath_precision(bits: int | None = None) -> Iterator[None]:
    """Run mpmath code at `bits`, by default the working precision."""
    with _lock, mpmath.workprec(bits or ctx.prec):
        yield


def callers_bits() -> int:
    """The precision that the user set in mpmath, read while no other thread of symq has changed it."""
    with _lock:
        return int(mpmath.mp.prec)


def checked_dps(dps: Any) -> int | None:
    """A user's `dps` argument."""
    if dps is None:
        return None
    digits = whole(dps, "dps", minimum=1)
    check_limit("dps", digits, f"dps = {digits}")
    return digits


def bits_for(dps: int | None) -> int:
    """The relative accuracy that a result of `dps` digits, or a float, must have."""
    return (53 if dps is None else math.ceil(dps * BITS_PER_DIGIT)) + GUARD_BITS


def settle(compute: Callable[[], Ball], dps: Any, what: str, *, is_zero: Callable[[], bool] | None = None) -> Any:
    """The user's value of the ball that `compute` gives. See `settle_each`."""
    test = None if is_zero is None else lambda _: is_zero()
    return settle_each(lambda _: [compute()], [None], dps, what, is_zero=test)[0]


def settle_each(
    compute: Callable[[list[Point]], Sequence[Ball]],
    points: Sequence[Point],
    dps: Any,
    what: str,
    *,
    is_zero: Callable[[Point], bool] | None = None,
) -> list[Any]:
    """The user's values at the points. Only points that fall short are computed again.

    No ball can prove a value zero, so `is_zero` is asked about a point whose ball keeps holding zero.
    """

    def at(digits: int | None) -> list[Any]:
        balls = narrow_balls(compute, points, bits_for(digits), what, is_zero=is_zero, underflow=digits is None)
        with working_precision(bits_for(digits) + 64):
            return [to_user(ball, digits) for ball in balls]

    return with_tested_advice(at, checked_dps(dps))


def with_tested_advice(compute: Callable[[int | None], Result], dps: int | None) -> Result:
    """`compute(dps)`. If that falls short, the error advises only digits that were tried and reached."""
    try:
        return compute(dps)
    except PrecisionError as shortfall:
        if not shortfall.digits:
            raise
        failure = shortfall
    digits = failure.digits
    while digits:
        try:
            compute(digits)
            break
        except EstimateRefused:
            raise
        except (PrecisionError, LimitError) as shortfall:
            digits = min(digits - 1, getattr(shortfall, "digits", 0))
    message = str(failure).replace(f"reached {failure.digits} of", f"reached {digits} of")
    message = message.replace(f"; ask for dps={failure.digits}", f"; ask for dps={digits}" if digits else "")
    raise PrecisionError(message, digits)


def narrow_ball(compute: Callable[[], Ball], bits: int, what: str) -> Ball:
    """A ball with a relative accuracy of `bits`, whatever working precision that takes."""
    return narrow_balls(lambda _: [compute()], [None], bits, what)[0]


def narrow_balls(
    compute: Callable[[list[Point]], Sequence[Ball]],
    points: Sequence[Point],
    bits: int,
    what: str,
    *,
    is_zero: Callable[[Point], bool] | None = None,
    underflow: bool = False,
) -> list[Ball]:
    """Balls at the points, each with a relative accuracy of `bits`."""
    balls: list[Ball] = [arb("nan")] * len(points)
    pending = list(range(len(points)))
    stalls = [0] * len(points)
    ceiling = bits + int(limit("extra_digits") * BITS_PER_DIGIT)
    precision, step, attempt = _on_ladder(bits + 32), 0, 0
    while pending:
        with working_precision(precision):
            before = estimates_made()
            try:
                fresh = compute([points[i] for i in pending])
            except Unresolved:
                fresh = [arb("nan")] * len(pending)
            short = []
            for i, ball in zip(pending, fresh, strict=True):
                doubtful = attempt == 1 and ball.is_finite() and ball.contains(0)
                vanishes = underflow and magnitude(ball) < _UNDERFLOW
                if vanishes or (doubtful and is_zero is not None and is_zero(points[i])):
                    ball = arb(0)
                if _accuracy(ball, bits) < bits:
                    short.append(i)
                    stalls[i] = 0 if _narrowed(balls[i], ball, step) else stalls[i] + 1
                    # A method that has reached its limit stays there. A special function with no digit yet may
                    # still gain them all at once, when the precision passes what its series cancels.
                    at_its_limit = ball.is_finite() and (estimates_made() > before or _accuracy(ball, bits) > 0)
                    if precision >= ceiling or stalls[i] >= (2 if at_its_limit else 8):
                        raise _shortfall(what, points[i], ball, bits, precision >= ceiling)
                balls[i] = ball
            pending, attempt = short, attempt + 1
            missing = max((bits - _accuracy(balls[i], bits) for i in pending), default=0)
        # A ball that excludes zero says how many bits are lost; otherwise all we can do is double.
        step = max(missing + 32, precision // 4) if missing < bits else precision
        precision = min(_on_ladder(precision + step), max(ceiling, precision))
    return balls


def sign_of(compute: Callable[[], arb], extra_bits: int = 0) -> int:
    """The sign of a real number. One that is still undecided at 4096 + `extra_bits` bits counts as zero."""
    precision, first_size = 128, math.inf
    while True:
        with working_precision(precision):
            try:
                ball = compute()
            except Unresolved:
                ball = arb("nan")
            if ball > 0 or ball < 0:
                return 1 if ball > 0 else -1
        if ball.is_zero():
            return 0
        # Only a ball that has shrunk with the precision is a tie. One that stays wide says nothing.
        size = magnitude(ball)
        first_size = size if first_size == math.inf else first_size
        if precision >= _TIE_BITS + extra_bits and size < min(first_size, 4 * extra_bits) - _TIE_BITS // 2:
            note_estimate("taking two numbers that agree to every working digit as equal")
            return 0
        if precision >= 4 * (_TIE_BITS + extra_bits):
            raise PrecisionError("a comparison could not be decided: no digit of its value could be reached")
        precision *= 4 if precision < 512 else 2


def _on_ladder(bits: int) -> int:
    """Precisions are whole machine words, so that calls with similar needs share cached work."""
    return -(-bits // 64) * 64


def _accuracy(ball: Ball, wanted: int) -> int:
    """Relative accuracy in bits. A part of a complex ball may hold zero if it is far below the other."""
    if not ball.is_finite():
        return wanted if isinstance(ball, arb) and ball.is_exact() and not ball.is_nan() else 0
    if isinstance(ball, acb):
        parts = [part.rel_accuracy_bits() for part in (ball.real, ball.imag) if not part.contains(0)]
        return max(0, min([ball.rel_accuracy_bits(), *parts]))
    return max(0, ball.rel_accuracy_bits())


def _narrowed(before: Ball, after: Ball, added_bits: int) -> bool:
    """Whether more precision paid off. A method that converges only algebraically soon fails this."""
    if not after.is_finite():
        return False
    return not before.is_finite() or bool(after.rad() * power_of_two(added_bits // 16) < before.rad())


def _shortfall(what: str, point: Any, ball: Ball, bits: int, at_ceiling: bool) -> PrecisionError:
    wanted = int((bits - GUARD_BITS) / BITS_PER_DIGIT)
    reached = max(0, min(wanted - 1, int((_accuracy(ball, bits) - GUARD_BITS) / BITS_PER_DIGIT)))
    where = "" if point is None else f" at {shown(point)}"
    message = f"{what}{where}: reached {reached} of the {wanted} digits asked for"
    if reached:
        message += f"; ask for dps={reached}"
    elif not ball.is_finite():
        message += "; it may be infinite or undefined"
    elif ball.contains(0):
        message += f"; it may be zero, and its size is below {ball.abs_upper().str(2, radius=False)}"
    if at_ceiling:
        message += "; `with symq.limits(extra_digits=...)` allows more working digits"
    return PrecisionError(message, reached)
