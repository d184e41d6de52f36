"""What is checked of GI/G/1 and of queues in series."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.symbols import s
from symq.checks.checker import Checker, Observations
from symq.checks.law_claims import LawClaims, formula_rows, joint_rows
from symq.checks.networks.comparisons import length_results, length_values
from symq.checks.renewal.chain import PhaseQueue, PhaseRules
from symq.checks.renewal.dynamics import run_series
from symq.checks.renewal.series_chain import second_lengths
from symq.checks.rows import Row, Value, identity, not_applicable, within_reach
from symq.checks.truncation import truncated
from symq.errors import LimitError, ModelError, NoClosedFormError, PrecisionError
from symq.laws.joint import JointLaw
from symq.laws.law import Law
from symq.numeric.exact import exact
from symq.numeric.precision import working_precision
from symq.renewal import GIG1, Series
from symq.results import core_of

_STATES = 30_000  # in the largest chain that is solved
_INVERTED_DIGITS = 12
_SERIES_STATES = 40_000  # twice the states of the largest chain of two stations
_JOINT_DIGITS = 6
_GENERAL_DIGITS = 20  # the general factorisation is slow for more


def _within_reach(claim: str, value: Value, other: Value, digits: int) -> Row:
    return within_reach(claim, "identity", value, other, digits)


class _ByNumericTransform(LawClaims):
    """mpmath inverts symq's values of the transform, and not its formula."""

    def _formula(self, query: str, *at: Any) -> Formula | None:
        return None if query == "lst" and not at else super()._formula(query, *at)


def _queries(checker: Checker[GIG1] | Checker[Series]) -> Iterator[Row]:
    """Beside arrivals with a power tail, a formula in plain mpmath takes seconds to solve its root for each value."""
    arrival = checker.model.arrival.facts
    if not arrival.has_heavy_part() or arrival.expression() is None:
        yield from Checker.queries(checker)  # type: ignore[misc]
        return
    for name, law in checker.laws().items():
        if isinstance(law, JointLaw):
            yield from joint_rows(name, law, min(checker.law_digits(), _JOINT_DIGITS))
        else:
            inverts = checker.has_precise_transforms()
            yield from _ByNumericTransform(name, law, checker.law_digits(), inverts=inverts).rows()
    for heading, formula in checker.model.summary().formulas.items():
        yield from formula_rows(heading[0].lower() + heading[1:], formula, None, checker.law_digits())


class GIG1Checker(Checker[GIG1]):
    def queries(self) -> Iterator[Row]:
        return _queries(self)

    def proofs(self) -> Iterator[Row]:
        queue, dps = self.model, self.dps
        with contextlib.suppress(NoClosedFormError, LimitError):
            arrival, service = queue.arrival.symbolic, queue.service.symbolic
            waiting, departure = queue.waiting().symbolic, queue.interdeparture().symbolic
            kernel = 1 - arrival.lst().subs(s, -s) * service.lst()
            yield identity(
                "Φ and Ψ satisfy (3)", 1 - queue.idle().symbolic.lst().subs(s, -s), kernel * waiting.lst(), dps
            )
            variance = arrival.var() + 2 * service.var() - 2 * (arrival.mean() - service.mean()) * waiting.mean()
            if not variance.expr.has(sp.oo, -sp.oo, sp.nan):
                yield identity("the formula of Var[D] satisfies its identity", departure.var(), variance, dps)

    def _digits(self) -> int:
        with working_precision(128):
            return self.dps if math.isinf(core_of(self.model).factors().bits) else self._general_digits()

    def _has_heavy_tail(self) -> bool:
        """Then the general factorisation is slow, and the grids take its place as the second method."""
        return any(law.facts.has_heavy_part() for law in (self.model.arrival, self.model.service))

    def _general_digits(self) -> int:
        return min(self.dps, _INVERTED_DIGITS if self._has_heavy_tail() else _GENERAL_DIGITS)

    def _rate(self) -> sp.Expr:
        """A value of s at which the transforms are neither near 0 nor near 1."""
        return 1 / exact(self.model.arrival.mean(1), "the mean")

    def residuals(self) -> Iterator[Row]:
        yield from self.identities()
        yield from self.other_methods()

    def laws(self) -> dict[str, Law | JointLaw]:
        queue = self.model
        others: dict[str, Law | JointLaw] = {
            "idle time": queue.idle(),
            "two interdeparture times": queue.adjacent_interdepartures(),
        }
        return super().laws() | others

    def law_digits(self) -> int:
        """Where the laws need an inversion rule, many digits would take minutes."""
        with working_precision(128):
            is_rational = all(law.facts.rational() is not None for law in (self.model.arrival, self.model.service))
        return self._digits() if is_rational else min(self._digits(), _INVERTED_DIGITS)

    def has_precise_transforms(self) -> bool:
        with working_precision(128):
            return core_of(self.model).factors().unit is None  # a lattice gives few digits, and those slowly

    def identities(self) -> Iterator[Row]:
        queue, digits, rate = self.model, self._digits(), self._rate()
        arrival, service, waiting, departure = queue.arrival, queue.service, queue.waiting(), queue.interdeparture()
        point = sp.I * rate
        yield _within_reach(
            f"(3) holds at s = {point}",
            lambda d: queue.idle().lst(-point, d),
            lambda d: sp.expand(1 - (1 - arrival.lst(-point, d) * service.lst(point, d)) * waiting.lst(point, d)),
            digits,
        )
        yield _within_reach(
            "the load is E[X]/E[T]", queue.rho.evalf, lambda d: service.mean(d) / arrival.mean(d), digits
        )
        with contextlib.suppress(NoClosedFormError, LimitError):
            yield _within_reach(
                "P(W > 0) is the wait's tail at 0", queue.wait_probability.evalf, lambda d: waiting.sf(0, d), digits
            )
        if not math.isfinite(float(service.moment(3, 3) + arrival.var(3))):
            return
        with working_precision(128):
            is_exact = math.isinf(core_of(queue).factors().bits)
        if is_exact:
            step = rate / 10 ** (digits + 10)
            yield _within_reach(
                "E[D] = E[T], by the slope of Δ at 0",
                lambda d: (1 - departure.lst(step, d + digits + 10)) / step,
                arrival.mean,
                digits,
            )
        yield _within_reach(
            "Var[D] + 2·E[T − X]·E[W] = Var[T] + 2·Var[X]",
            lambda d: departure.var(d) + 2 * (arrival.mean(d) - service.mean(d)) * waiting.mean(d),
            lambda d: arrival.var(d) + 2 * service.var(d),
            digits,
        )
        if is_exact:
            near = sp.Integer(10) ** -(digits + 20)
            yield _within_reach(
                "Little's law, by the slope of the length's generating function at 1",
                lambda d: (1 - queue.queue_length().pgf(1 - near, d + digits + 30)) / near,
                lambda d: queue.sojourn().mean(d) / arrival.mean(d),
                digits,
            )
        yield _within_reach(
            "no task waits while at most one is present",
            lambda d: queue.queue_length("waiting").pmf(0, d),
            lambda d: queue.queue_length().cdf(1, d),
            digits,
        )

    def other_methods(self) -> Iterator[Row]:
        """Theorems 1 and 2 share no root, and the general factorisation uses none."""
        queue, rate = self.model, self._rate()
        if core_of(queue).never_waits():
            return
        for method in ("theorem 1", "theorem 2", "grids" if self._has_heavy_tail() else "general"):
            try:
                other = GIG1(queue.arrival, queue.service, method=method)
                with working_precision(128):
                    if isinstance(core_of(queue).factors(), type(core_of(other).factors())):
                        continue
            except (ModelError, PrecisionError):
                continue
            digits = self._digits() if method.startswith("theorem") else self._general_digits()
            queries: dict[str, Callable[[GIG1, int], Any]] = {
                f"Φ({rate})": lambda q, d: q.waiting().lst(rate, d),
                "P(W = 0)": lambda q, d: q.waiting().cdf(0, d),
            }
            if method.startswith("theorem"):
                queries["r₂"] = lambda q, d: q.departure_correlation(2, d)
            for name, query in queries.items():
                pair = (functools.partial(query, model) for model in (queue, other))
                yield _within_reach(f"{name} is the same by the method {method!r}", next(pair), next(pair), digits)
            return

    def chain(self) -> Iterator[Row]:
        queue, rate = self.model, self._rate()
        arrival, service = PhaseRules.of(queue.arrival), PhaseRules.of(queue.service)
        if arrival is None or service is None:
            yield not_applicable("all claims", "chain", "a law is not given by exponential phases")
            return
        levels = _STATES // (len(arrival.moves) * len(service.moves))
        if levels < 12:
            yield not_applicable("all claims", "chain", "the laws have too many phases for a direct chain")
            return
        waiting, length, window = queue.waiting(), queue.queue_length(), 2 / rate
        results: dict[str, Value] = {
            "P(W > 0)": lambda d: waiting.sf(0, d),
            "mean wait": waiting.mean,
            f"Φ({rate})": lambda d: waiting.lst(rate, d),
            "P(N = 2)": lambda d: length.pmf(2, d),
            "second moment of the length": lambda d: length.moment(2, d),
            "Var[D]": queue.interdeparture().var,
            "1 + r₁": lambda d: 1 + queue.departure_correlation(1, d),
            "1 + r₂": lambda d: 1 + queue.departure_correlation(2, d),
            f"Δ({rate}, {2 * rate})": lambda d: queue.adjacent_interdepartures().lst(rate, 2 * rate, dps=d),
        }
        if counted := len(arrival.moves) * len(service.moves) <= 36:
            results[f"2 departures in a time {window}"] = lambda d: queue.departure_count(window).pmf(2, d)

        def solve(level: int) -> dict[str, arb]:
            chain, at = PhaseQueue(arrival, service, level), real_ball(rate)
            variance, correlations = chain.correlations(2)
            values = [
                *chain.waiting(at),
                chain.length(2),
                sum(state[0] ** 2 * mass for state, mass in chain.states.items()),
                variance,
                *(1 + r for r in correlations),
                chain.departure_transform(at, 2 * at),
                *([chain.departures(2, real_ball(window))] if counted else []),
            ]
            return dict(zip(results, values, strict=True))

        digits = self._digits()
        yield from truncated(solve, digits, first=min(3 * digits, levels // 2), last=levels).rows(results)

    def observe(self, tasks: int, rng: np.random.Generator) -> dict[str, Observations]:
        queue = self.model
        (run,) = run_series(queue.arrival, [queue.service], tasks, rng)
        return {
            "waiting time": Observations(queue.waiting(), run.waits),
            "sojourn time": Observations(queue.sojourn(), run.waits + run.services),
            "idle time": Observations(queue.idle(), run.idles),
            "interdeparture time": Observations(queue.interdeparture(), run.idles + run.services),
            "queue length": Observations(queue.queue_length(), *run.lengths()),
        }


class SeriesChecker(Checker[Series]):
    """The identities check that each station's factorisation is solved. Only simulation shows how good they are."""

    def queries(self) -> Iterator[Row]:
        return _queries(self)

    def _at(self, i: int, rows: Callable[[GIG1Checker], Iterator[Row]]) -> Iterator[Row]:
        for row in rows(GIG1Checker(self.model.stations[i], self.dps)):
            yield dataclasses.replace(row, claim=f"station {i}: {row.claim}")

    def law_digits(self) -> int:
        return min(self.dps, _INVERTED_DIGITS)

    def proofs(self) -> Iterator[Row]:
        return self._at(0, GIG1Checker.proofs)

    def residuals(self) -> Iterator[Row]:
        line = self.model
        for i in [0] if self._is_exact() else sorted({0, min(1, len(line.stations) - 1), len(line.stations) - 1}):
            yield from self._at(i, GIG1Checker.identities)
            if i == 0 or (PhaseRules.of(line.arrival) and all(map(PhaseRules.of, line.services))):
                yield from self._at(i, GIG1Checker.other_methods)
        yield _within_reach(
            "the mean total time obeys Little's law",
            line.mean_sojourn.evalf,
            lambda d: line.arrival.mean(d) * sum(station.queue_length().mean(d) for station in line.stations),
            self.dps,
        )

    def chain(self) -> Iterator[Row]:
        yield from self._at(0, GIG1Checker.chain)
        laws = [rules for law in (self.model.arrival, *self.model.services) if (rules := PhaseRules.of(law))]
        if self._is_exact() and len(laws) == 3:
            length = self.model.stations[1].queue_length()
            results = {
                claim: lambda _, x=x: x(12) for claim, x in length_results(length, "length at station 1").items()
            }
            last = math.isqrt(_SERIES_STATES // math.prod(len(law.moves) for law in laws))

            def solve(level: int) -> dict[str, arb]:
                return length_values(list(second_lengths(laws, level).items()), "length at station 1")

            yield from truncated(solve, min(self.dps, 10), first=20, last=last).rows(results)

    def _is_exact(self) -> bool:
        return "method" in self.model.parameters

    def observe(self, tasks: int, rng: np.random.Generator) -> dict[str, Observations]:
        line = self.model
        runs = run_series(line.arrival, line.services, tasks, rng)
        observed = {"total time": Observations(line.sojourn(), sum(run.waits + run.services for run in runs))}  # type: ignore[arg-type]
        for i, (station, run) in enumerate(zip(line.stations, runs, strict=True)):
            observed[f"waiting time at station {i}"] = Observations(station.waiting(), run.waits)
        return observed
