"""The PH/PH/c queue. A state is the phase of the arrivals, and how many servers are in each phase."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations_with_replacement
from typing import Any

import sympy as sp
from flint import acb, arb, arb_mat

from symq.algebra.computed import computed
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, n, t
from symq.inversion.matrix_exponential import MatrixExponential
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.laws.phases import Phases
from symq.numeric.limits import check_limit
from symq.numeric.matrices import (
    Balls,
    Matrix,
    bits,
    block,
    epsilon,
    identity,
    inverse,
    kron,
    least_pattern,
    linked,
    ones,
    reachable,
    rounded,
    size,
    total,
)
from symq.numeric.matrices_solvers import Doubling, Linear, Solver, enclosed, in_floats, refined, stationary
from symq.numeric.precision import Unresolved
from symq.stations.laws import LevelCount, Levels, StationTime
from symq.stations.station import ADD_THE_SERVICE, StationTheory


class _Clock:
    """A phase-type time in balls, and the moves of several that run side by side, counted by phase."""

    def __init__(self, form: Phases, unit: sp.Expr) -> None:
        self.initial = [real_ball(x) for x in form.initial]
        self.rates = [[real_ball(x * unit) for x in row] for row in form.generator.tolist()]
        self.exits = [real_ball(x * unit) for x in form.exits()]

    @derived
    def _states(self, count: int) -> dict[tuple[int, ...], int]:
        return {x: i for i, x in enumerate(combinations_with_replacement(range(len(self.exits)), count))}

    def _matrix(self, count: int, change: int, moves: Iterable[tuple[Any, Iterable[int], arb]]) -> Balls:
        rows, columns = self._states(count), self._states(count + change)
        entries: dict[tuple[int, int], Any] = defaultdict(int)
        for state, target, rate in moves:
            entries[rows[state], columns[tuple(sorted(target))]] += rate
        matrix = arb_mat(len(rows), len(columns))
        for place, rate in entries.items():
            matrix[place] = rate
        return Balls(matrix)

    def _each(self, count: int) -> Iterable[tuple[Any, int, tuple[int, ...]]]:
        """Each state, the phase of one of its clocks, and those of the others."""
        return ((x, phase, x[:i] + x[i + 1 :]) for x in self._states(count) for i, phase in enumerate(x))

    def running(self, count: int) -> Balls:
        moves = ((x, (*rest, j), rate) for x, i, rest in self._each(count) for j, rate in enumerate(self.rates[i]))
        return self._matrix(count, 0, moves)

    def ending(self, count: int) -> Balls:
        return self._matrix(count, -1, ((x, rest, self.exits[i]) for x, i, rest in self._each(count)))

    def starting(self, count: int) -> Balls:
        return self._matrix(
            count, 1, ((x, (*x, j), p) for x in self._states(count) for j, p in enumerate(self.initial))
        )


class _Repeating:
    """F + RL + R²B = 0, on float64 or on FLINT."""

    def __init__(self, up: Matrix, local: Matrix, down: Matrix) -> None:
        self.up, self.local, self.down = up, local, down

    def residual(self, guess: Matrix) -> Matrix:
        return self.up + guess @ (self.local + guess @ self.down)

    def newton_solver(self, guess: Matrix) -> Solver:
        staying = inverse(-(self.local + guess @ self.down))
        stein = Doubling(rounded(guess), rounded(self.down @ staying))
        return lambda residual: stein(residual @ staying)

    def newton(self) -> Matrix:
        guess, last = self.up * 0, math.inf
        for _ in range(2 * bits(guess)):
            step = self.newton_solver(guess)(self.residual(guess))
            guess, move = rounded(guess + step), size(step)
            if move <= 4 * epsilon(guess) * size(guess) or last <= move < epsilon(guess, 0.4) * size(guess):
                return guess
            last = move
        raise Unresolved("Newton's method does not converge at the working precision")

    def solution(self) -> Balls:
        up, local, down = (x.pattern() for x in (self.up, self.local, self.down))
        pattern = least_pattern(lambda x: linked(up, reachable(local | linked(x, down))), up)
        floats = _Repeating(self.up.floats(), self.local.floats(), self.down.floats())

        def refine() -> Balls:
            guess = Balls.of(floats.newton() * pattern)
            solver, weight = floats.newton_solver(guess.floats()), 2 * size(floats.local)
            return refined(guess, self.residual, solver, pattern, weight=weight, curved=True)

        if (found := in_floats(refine)) is not None:
            return found
        guess = self.newton().within(pattern)
        return enclosed(guess, self.residual(guess), self.newton_solver(guess), pattern)


def _block(name: str, length: sp.Expr) -> sp.Expr:
    """A row or a matrix in a step."""
    return sp.Function(name, commutative=False)(length)


class PhaseServers(StationTheory):
    """Rates are taken in the unit of the mean service time, which keeps them within the range of floats."""

    def steps(self) -> list[Step]:
        up, local, down, ratio = sp.symbols("F L B R", commutative=False)
        return [
            Step(
                "With all servers busy, the chances of each length follow from those of the last by a matrix R.",
                equation(up + ratio * local + ratio**2 * down, 0),
            ),
            Step(
                "The rows π of the lengths up to c balance, with the blocks of their own numbers of busy servers.",
                equation(sp.Add(*(_block("pi", n + k) * _block(x, n + k) for k, x in enumerate("FLB", -1))), 0),
            ),
        ]

    def wait_steps(self) -> list[Step]:
        row, matrix, column = sp.symbols("alpha M beta", commutative=False)
        words = (
            "The wait is matrix-exponential on the phases of the servers (Sengupta, 1989). The row α is what an "
            "arrival sees at the length c, M follows from R, and β holds the rates at which a service ends."
        )
        return [*self.steps(), Step(words, equation(call("f_W", t), row * sp.exp(matrix * t) * column))]

    def share_steps(self, share: str) -> list[Step]:
        rule = equation(sp.Symbol("p_wait"), sp.Integral(call("f_W", t), (t, 0, sp.oo)))
        return [*self.wait_steps(), Step("Integrate that density.", rule)]

    @per_precision
    def clocks(self) -> tuple[_Clock, _Clock]:
        arrival, service = self.arrival.facts.phases(), self.service.facts.phases()
        assert arrival is not None and service is not None
        order = len(arrival.initial) * math.comb(int(self.servers) + len(service.initial) - 1, int(self.servers))
        check_limit("phases", order, f"servers: a matrix of {order} rows")
        return _Clock(arrival, self.work()), _Clock(service, self.work())

    @per_precision
    def _solved(self) -> tuple[list[Balls], Balls]:
        """The rows of the chances of the lengths up to c, and R."""
        (arrival, service), servers = self.clocks(), int(self.servers)
        silent, arriving = arrival.running(1), arrival.ending(1) @ arrival.starting(0)

        def local(busy: int) -> Balls:
            running = service.running(busy)
            return kron(silent, identity(running)) + kron(identity(silent), running)

        restarting = service.ending(servers) @ service.starting(servers - 1)
        down = kron(identity(silent), restarting)
        ratio = _Repeating(kron(arriving, identity(restarting)), local(servers), down).solution()
        censored, falls = local(0), []
        for busy in range(1, servers + 1):
            falls.append(Linear(-censored).row(kron(identity(silent), service.ending(busy))))
            censored = local(busy) + falls[-1] @ kron(arriving, service.starting(busy - 1))
        rows = [stationary(censored + ratio @ down)]
        mass = total(Linear(identity(ratio) - ratio).row(rows[0]))
        for fall in reversed(falls):
            rows.append(rows[-1] @ fall)
            mass += total(rows[-1])
        return [row / mass for row in reversed(rows)], ratio

    @per_precision
    def levels(self) -> Levels:
        rows, ratio = self._solved()
        return Levels([total(row) for row in rows], rows[-1] @ ratio, ratio)

    @per_precision
    def wait_matrices(self) -> tuple[Balls, Balls, Balls]:
        """The density of the wait is row·exp(matrix·t)·column, on the servers' states alone (Sengupta, 1989)."""
        (arrival, service), servers = self.clocks(), int(self.servers)
        rows, ratio = self._solved()
        restarting = service.ending(servers) @ service.starting(servers - 1)
        arrives = kron(arrival.ending(1), identity(restarting))
        picked = kron(Balls(arb_mat([[1 / sum(arrival.exits)] * len(arrival.exits)])), identity(restarting))
        seen = ratio if len(arrival.exits) == 1 else picked @ (ratio @ arrives)  # R from one arrival to the next
        row = rows[-1] @ arrives / real_ball(self.rate() * self.work())
        return row, service.running(servers) + seen @ restarting, restarting @ ones(restarting)

    @per_precision
    def wait(self) -> MatrixExponential:
        return MatrixExponential(*self.wait_matrices())

    def waiting_ball(self) -> arb:
        return self.wait().moment(0)

    def wait_probability(self) -> sp.Expr:
        return computed("C", "the chance that an arrival finds every server busy", self, "waiting_ball")

    def waiting(self) -> ContinuousLaw:
        return PhaseTime(self, with_service=False)

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        return PhaseTime(self, with_service=True) if work is None else super().sojourn(work)

    def length(self, counting: str) -> DiscreteLaw:
        return LevelCount(self, counting)


class PhaseTime(StationTime):
    """The wait in PH/PH/c, and `with_service` the sojourn."""

    with_service: bool

    @per_precision
    def _scaled(self) -> MatrixExponential:
        """The law in the unit of the mean service time, without its atom."""
        if not self.with_service:
            return self.station.wait()
        (row, matrix, column), service = self.station.wait_matrices(), self.station.clocks()[1]
        start, ending = service.starting(0), service.ending(1)
        return MatrixExponential(
            block([[row, start * (1 - self.station.waiting_ball())]]),
            block([[matrix, column @ start], [Balls(arb_mat(start.shape[1], row.shape[1])), service.running(1)]]),
            block([[Balls(arb_mat(row.shape[1], 1))], [ending]]),
        )

    def _at(self, query: str, time: sp.Expr) -> arb:
        law, scaled = self._scaled(), time / self.station.work()
        order = self.station.wait_matrices()[0].shape[1]
        is_far = law.uniformised().rate * real_ball(scaled) > 50 * order  # squaring a matrix is then the quicker
        return getattr(law if is_far else law.uniformised(), query)(scaled)

    def _first_atom(self) -> arb:
        return arb(0) if self.with_service else 1 - self.station.waiting_ball()

    def _sf(self, time: sp.Expr) -> arb:
        return self._at("tail", time)

    def _cdf(self, time: sp.Expr) -> arb:
        return self._first_atom() if time == 0 else 1 - self._sf(time)

    def _pdf(self, time: sp.Expr) -> arb:
        return self._at("density", time) / real_ball(self.station.work())

    def _lst(self, point: acb) -> acb:
        wait = 1 - self.station.waiting_ball() + self.station.wait().transform(point * real_ball(self.station.work()))
        return wait * self.station.service.facts.transform(point) if self.with_service else wait

    def _moment(self, order: int) -> arb:
        return self._scaled().moment(order) * real_ball(self.station.work()) ** order

    def _moment_formula(self, order: int) -> Formula:
        value = computed("m", f"the moment of order {order} of a phase-type time", self, "_moment", order)
        return self._formula(value, steps=[*self.station.wait_steps(), *[ADD_THE_SERVICE] * self.with_service])
