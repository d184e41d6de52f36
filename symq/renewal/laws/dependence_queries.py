"""The joint transforms of a queue's departures and the general solution, by the names of Bertsimas and Nakazato."""

from __future__ import annotations

from typing import Any

import sympy as sp

from symq.algebra.assignment import Condition
from symq.algebra.formula import Formula
from symq.algebra.origins import MarksOrigins
from symq.algebra.symbols import call, s, z
from symq.errors import ModelError
from symq.numeric.exact import option, shown
from symq.numeric.kinds import Number
from symq.renewal.solution import Solution
from symq.renewal.symbolic.any_lag import correlation_at
from symq.renewal.symbolic.cauchy import by_cauchy
from symq.renewal.symbolic.dependence import Dependence, count_transform, time_transform
from symq.renewal.symbolic.times import Derived
from symq.results import Solved, core_of

_S1, _S2 = sp.symbols("s1 s2")
_TRANSFORMS = {"waiting": "W*", "idle": "I*", "interdeparture": "D*"}


class DependenceQueries(MarksOrigins):
    """Transforms hold for |z| < 1, where no s has a negative real part. All but `cauchy` need one rational law."""

    def __init__(self, queue: Solved[Solution]) -> None:
        self._queue = queue

    def _owner(self) -> tuple[Any, tuple[str, ...]]:
        return self._queue, ("symbolic",)

    def _result(self, found: Derived, name: sp.Basic) -> Formula:
        return self._queue._formula(found[0], name, found[1])

    def _dependence(self) -> Dependence:
        if taken := sorted({"s1", "s2"} & {x.name for x in self._queue.free_symbols}):
            raise ModelError(f"the symbol {taken[0]} is a variable of the joint transform; use another name")
        return Dependence(core_of(self._queue).formulas(), _S1)

    def _at_any_lag(self, lag: sp.Expr) -> Formula:
        if not lag.is_integer:
            raise ModelError(
                f"lag must be a whole number, such as sq.n or a symbol with integer=True, not {shown(lag)}"
            )
        formula = self._result(correlation_at(core_of(self._queue).formulas(), lag), call("r", lag))
        return formula.replace(
            conditions=[*formula.conditions, Condition(lag, "this formula needs a lag of 1 or more")]
        )

    def departure_and_wait(self) -> Formula:
        """Φ(s₁, s₂) of (10): the joint transform of an interdeparture time and the wait of the next task.

        >>> sq.GIG1(sq.Exponential(1), sq.Exponential(2)).symbolic.departure_and_wait().subs(s1=0, s2=3).evalf()
        0.625
        """
        return self._result(self._dependence().next_wait(_S2), call("Phi", _S1, _S2))

    def departure_pair_gf(self) -> Formula:
        """Δ_c(z, s₁, s₂) = Σ zᵏ·E[exp(−s₁D₀ − s₂Dₖ)] over k ≥ 1.

        >>> q = sq.GIG1(sq.Exponential(1), sq.Exponential(2))
        >>> q.symbolic.departure_pair_gf().subs(z="1/2", s1=1, s2=3).evalf()
        0.125
        """
        return self._result(self._dependence().pairs(_S2), call("Delta_c", z, _S1, _S2))

    def departure_time_pair_gf(self) -> Formula:
        """Δ(z, s₁, s₂) = Σ zᵏ·E[exp(−s₁(D₀ + … + Dₖ₋₁) − s₂Dₖ)] over k ≥ 0.

        >>> q = sq.GIG1(sq.Exponential(1), sq.Exponential(2))
        >>> q.symbolic.departure_time_pair_gf().subs(z="1/2", s1=1, s2=3).evalf(dps=5)
        0.33333
        """
        return self._result(self._dependence().sums(_S2), call("Delta", z, _S1, _S2))

    def _times(self) -> Derived:
        formulas = core_of(self._queue).formulas()
        is_rational = formulas.arrival.fraction and formulas.service.fraction
        return formulas.departure_time_gf() if is_rational else time_transform(formulas)

    def departure_time_gf(self, x: Number | None = None, rate: Number | None = None) -> Formula:
        """Δ(z, s) = Σ zᵏ·E[exp(−s(D₁ + … + Dₖ))] over k ≥ 0, in `sq.z` and `sq.s` or at the values given.

        >>> sq.GIG1(sq.Erlang(2, 2), sq.Exponential(2)).symbolic.departure_time_gf().subs(z="1/2", s=0).evalf()
        2.0
        """
        name = call("Delta", z, s)
        # At z = 0 the kernel's roots lie on its poles, and at s = 0 the wait's transform is 0/0 as written.
        value, steps = self._times()
        formula = self._result((1 / (1 - z) if 0 in (x, rate) else value, steps), name)
        return formula.subs({key: given for key, given in ((z, x), (s, rate)) if given is not None})

    def departure_count_transform(self) -> Formula:
        """K*(s, z) = ∫ e^(−st)·K(t, z) dt, where K(t, z) generates the number of departures in a window of length t.

        >>> q = sq.GIG1(sq.Exponential(1), sq.Exponential(2))
        >>> q.symbolic.departure_count_transform().subs(z="1/2", s=2).evalf()  # Poisson: 1/(s + 1 − z)
        0.4
        """
        return self._result(count_transform(core_of(self._queue).formulas(), self._times()), call("K*", s, z))

    def cauchy(self, time: str = "waiting") -> Formula:
        """The transform of the "waiting", "idle" or "interdeparture" time for any two laws, with a Cauchy integral.

        >>> sq.GIG1(sq.Exponential(1), sq.Exponential(2)).symbolic.cauchy().subs(s=1).evalf()
        0.75
        """
        name = _TRANSFORMS[option(time, "time", list(_TRANSFORMS))]
        return self._result(by_cauchy(self._queue, core_of(self._queue).formulas(), time), call(name, s))
