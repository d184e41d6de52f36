"""What is checked of G-queues, processor sharing, birth–death queues and finite chains."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symq.algebra.decide import is_zero
from symq.algebra.evaluate import real_ball
from symq.algebra.symbols import n, s, z
from symq.checks.checker import Checker, Observations
from symq.checks.networks.chain import Line, LineChain, SharingChain, birth_death_lengths, listed_rate
from symq.checks.networks.comparisons import (
    length_results,
    length_values,
    sojourn_results,
    sojourn_values,
    telling_point,
)
from symq.checks.networks.dynamics import run_line, run_sharing, run_states
from symq.checks.rows import Row, agree, holds, identity, within_reach
from symq.checks.truncation import exact_rows, truncated
from symq.laws.joint import JointLaw
from symq.laws.law import Law
from symq.markov.birth_death import BirthDeathQueue
from symq.markov.chains import Chain
from symq.markov.finite import MarkovChain
from symq.markov.solvers import Refined, Relaxed
from symq.markov.truncated import DIGITS, TruncatedSojourn
from symq.networks import GQueue, GTandem
from symq.numeric.exact import exact
from symq.numeric.precision import bits_for, working_precision
from symq.stations import ProcessorSharing
from symq.stations.sharing import equations as sharing

_STATES = 24_000  # about the most in a chain that follows a task
_LEVELS = 20_000  # of a chain with one state a level
_TICKS = 1_000_000  # states times steps, in a transient solution
_NEAR = 0.01  # a simulated work this near to the mean stands for it, with an error of second order


class LineChecker(Checker[Any]):
    """A G-queue or a tandem pair."""

    model: GQueue | GTandem

    def _is_truncated(self) -> bool:
        return isinstance(self.model.sojourn(), TruncatedSojourn)

    def proofs(self) -> Iterator[Row]:
        model, line = self.model, Line.of(self.model.parameters)
        if line.phases > 1:
            return
        inflow, loads = line.arrival, [model.rho] if isinstance(model, GQueue) else model.loads
        for i, load in enumerate(loads):
            outflow = load * (line.services[i] + line.negative[i])
            yield identity(f"node {i}: tasks leave as fast as they arrive", outflow, inflow, self.dps)
            yield identity(
                f"node {i}: the load is the same in reversed time", model.reversed().loads[i], load, self.dps
            )
            inflow = load.expr * line.services[i]
        last = model.throughput if isinstance(model, GQueue) else model.throughputs[-1]
        yield identity("the throughput is that of the last server", last, inflow, self.dps)
        survivors = model.sojourn().symbolic.probability() * line.arrival
        yield identity("the survivors make up the throughput", survivors, inflow, self.dps)

    def residuals(self) -> Iterator[Row]:
        law = self.model.sojourn()
        if self._is_truncated():
            # Uniformisation gives the transform off the real axis, and a linear system gives it on the axis.
            point = telling_point(law)
            near = sp.re(law.lst(point * (1 + sp.I / 10**6), DIGITS))
            yield agree(
                "the sojourn's weights by tick give its transform", "identity", near, law.lst(point), DIGITS - 1
            )

    def chain(self) -> Iterator[Row]:
        line, law = Line.of(self.model.parameters), self.model.sojourn()
        point, size = telling_point(law), len(line.services)

        def solve(level: int) -> dict[str, arb]:
            chain = LineChain(line, level, Relaxed if self._is_truncated() else Refined)  # not the solver under test
            lengths = length_values([(counts[0], mass) for (_, counts), mass in chain.stationary.items()])
            return lengths | sojourn_values(chain.tagged(), point)

        results = {"chance of survival": law.probability, **sojourn_results(law, point)}
        if self._is_truncated():
            results = {claim: lambda _, result=result: result(DIGITS) for claim, result in results.items()}  # type: ignore[misc]
        digits = min(self.dps, DIGITS - 1) if self._is_truncated() else self.dps
        last = int((_STATES * math.factorial(size + 1) / size / line.phases) ** (1 / (size + 1)))
        results |= length_results(self.model.queue_length())
        yield from truncated(solve, digits, first=(2 if size == 1 else 1) * digits, last=last).rows(results)

    def observe(self, tasks: int, rng: np.random.Generator) -> dict[str, Observations]:
        run = run_line(Line.of(self.model.parameters), tasks, rng)
        return {
            "sojourn time": Observations(self.model.sojourn(), run.sojourns),
            "queue length": Observations(self.model.queue_length(), run.lengths, run.durations),
        }


class SharingChecker(Checker[ProcessorSharing]):
    def _work(self) -> sp.Expr:
        return 1 / self.model.service

    def proofs(self) -> Iterator[Row]:
        queue, dps = self.model, self.dps
        work = sp.Symbol("work", positive=True)
        yield identity("E[T | work x] = x/(1 − ρ)", queue.sojourn(work).symbolic.mean(), work / (1 - queue.rho), dps)
        length = queue.queue_length().symbolic.mean()
        yield identity("Little's law", queue.sojourn().symbolic.mean() * queue.arrival, length, dps)
        # With r in place of s as the variable, both sides are rational in r, z and two exponentials.
        rho, r, x, mu = sharing.RHO, sharing.R, sharing.X, sharing.MU
        whole = 1 / sp.Add(*(weight * (1 - ratio * z) * sp.exp(rate * x) for weight, ratio, rate in sharing.modes()))
        point = mu * (1 - r) * (1 - rho * r) / r
        yield identity("G solves its differential equation", sharing.residual(whole, rho * mu, mu, point), 0, dps)
        yield identity("with no work left G is 1/(1 − z)", whole.subs(x, 0), 1 / (1 - z), dps)
        formula = queue.sojourn(work).symbolic.lst()
        root = next(symbol for symbol in formula.where if s in symbol.parameters)
        values = {rho: queue.rho.expr, z: queue.rho.expr, r: root, x: work, mu: queue.service}
        yield identity("the transform is (1 − ρ)G at z = ρ", formula, ((1 - rho) * whole).xreplace(values), dps)

    def laws(self) -> dict[str, Law | JointLaw]:
        return super().laws() | {f"sojourn time with work {self._work()}": self.model.sojourn(self._work())}

    def chain(self) -> Iterator[Row]:
        queue, law, work = self.model, self.model.sojourn(), self._work()
        point, time = telling_point(law), exact((1 / queue.service).evalf(2), "a time")
        density, given = f"density at {time}", f"transform at {point} with work {work}"

        def solve(level: int) -> dict[str, arb]:
            chain = SharingChain(queue.arrival, queue.service, level)
            tagged = chain.tagged()
            values = length_values(list(chain.stationary.items())) | sojourn_values(tagged, point)
            return values | {density: tagged.density(real_ball(time))}

        def solve_given(level: int) -> dict[str, arb]:
            chain = SharingChain(queue.arrival, queue.service, level)
            return {given: chain.transform_given(real_ball(work), real_ball(point))}

        results = length_results(queue.queue_length()) | sojourn_results(law, point)
        results[density] = lambda dps: law.pdf(time, dps)
        yield from truncated(solve, self.dps, first=2 * self.dps, last=_LEVELS // 4).rows(results)
        found = truncated(solve_given, self.dps, first=2 * self.dps, last=math.isqrt(_TICKS // 5))
        yield from found.rows({given: lambda dps: queue.sojourn(work).lst(point, dps)})

    def observe(self, tasks: int, rng: np.random.Generator) -> dict[str, Observations]:
        queue, mean = self.model, float(real_ball(self._work()))
        run, works = run_sharing(float(real_ball(queue.arrival)), lambda k: rng.exponential(mean, k), tasks, rng)
        near = np.abs(works / mean - 1) < _NEAR
        return {
            "sojourn time": Observations(queue.sojourn(), run.sojourns),
            "queue length": Observations(queue.queue_length(), run.lengths, run.durations),
            f"sojourn time with work {self._work()}": Observations(
                queue.sojourn(self._work()), run.sojourns[near] * mean / works[near]
            ),
        }


class BirthDeathChecker(Checker[BirthDeathQueue]):
    def _rates(self, length: int) -> tuple[sp.Expr, sp.Expr]:
        """λ(length) and μ(length + 1), the rates across one cut."""
        return listed_rate(self.model.arrivals, length, length), listed_rate(self.model.services, length, length + 1)

    def proofs(self) -> Iterator[Row]:
        pmf = self.model.queue_length().symbolic.pmf()
        for length in range(min(8, 1 + max(len(self.model.arrivals), len(self.model.services)))):
            up, down = self._rates(length)
            if up == 0:
                break
            flows = pmf.subs(n, length) * up, pmf.subs(n, length + 1) * down
            yield identity(f"the flows between lengths {length} and {length + 1} balance", *flows, self.dps)

    def residuals(self) -> Iterator[Row]:
        queue = self.model
        if queue.throughput != 0:
            flow = queue.mean_sojourn * queue.throughput
            yield within_reach("Little's law", "identity", flow.evalf, queue.queue_length().mean, self.dps)

    def chain(self) -> Iterator[Row]:
        queue = self.model

        def solve(level: int) -> dict[str, arb]:
            masses = list(birth_death_lengths(queue.arrivals, queue.services, level).items())
            served = sum((mass * real_ball(self._rates(k - 1)[1]) for k, mass in masses if k), start=arb(0))
            return length_values(masses) | {"throughput": served}

        results = length_results(queue.queue_length()) | {"throughput": queue.throughput.evalf}
        first = 2 * self.dps + len(queue.arrivals) + len(queue.services) + 2 * int(queue.queue_length().mean())
        yield from truncated(solve, self.dps, first=first, last=_LEVELS).rows(results)

    def observe(self, tasks: int, rng: np.random.Generator) -> dict[str, Observations]:
        def moves(length: int) -> dict[int, float]:
            down = {length - 1: float(real_ball(self._rates(length - 1)[1]))} if length else {}
            return down | {length + 1: float(real_ball(self._rates(length)[0]))}

        run = run_states(moves, 2 * tasks, rng)
        return {"queue length": Observations(self.model.queue_length(), run.lengths, run.durations)}


class MarkovChecker(Checker[MarkovChain]):
    def proofs(self) -> Iterator[Row]:
        chain, size = self.model, self.model.generator.rows
        masses = [chain.stationary().symbolic.pmf(i) for i in range(size)]
        for j, mass in enumerate(masses):
            inflow = sp.Add(*(other.expr * chain.generator[i, j] for i, other in enumerate(masses) if i != j))
            yield identity(f"state {j}: flow out equals flow in", mass * -chain.generator[j, j], inflow, self.dps)
        backward = chain.reversed()
        yield holds("the reversed chain meets Kolmogorov's criteria", backward.is_reversal_of(chain))
        same = all(is_zero(gap) for gap in backward.generator - chain.generator)
        yield holds("Kolmogorov's criteria and detailed balance agree", same == bool(chain.is_reversible))

    def _moves(self, state: int) -> dict[int, arb]:
        return {
            j: real_ball(rate) for j, rate in enumerate(self.model.generator.row(state)) if j != state and rate != 0
        }

    def chain(self) -> Iterator[Row]:
        with working_precision(bits_for(self.dps) + 128):
            masses = Chain([0], lambda state: ((rate, j) for j, rate in self._moves(state).items())).stationary()
            values = length_values(list(masses.items()), "state")
        yield from exact_rows(length_results(self.model.stationary(), "state"), values, self.dps)

    def observe(self, tasks: int, rng: np.random.Generator) -> dict[str, Observations]:
        run = run_states(lambda state: {j: float(rate) for j, rate in self._moves(state).items()}, tasks, rng)
        return {"state": Observations(self.model.stationary(), run.lengths, run.durations)}
