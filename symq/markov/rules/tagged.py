"""Following one task through a counter that tasks leave in the order in which they entered.

Its state is the model's state and its place in the line, counted from 1.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sympy as sp
from flint import arb

from symq.algebra.decide import sign
from symq.algebra.field import Field, RationalFunction
from symq.algebra.symbols import s, z
from symq.errors import ModelError
from symq.markov.chains import SERVED, Chain
from symq.markov.flows import Elimination, Flows
from symq.markov.rules.equilibrium import ChainEquilibrium
from symq.markov.rules.forms import no_formula
from symq.markov.rules.graphs import ball_of, explored, in_balls, moves_of
from symq.markov.rules.kernel import KernelForms, solved
from symq.markov.rules.passages import Absorption, Ending, Loss, exact_ending, weighted
from symq.markov.rules.spreads import MatrixGeometric, Spread
from symq.markov.rules.tails import Phase
from symq.markov.rules.truncation import Rung, inside
from symq.markov.rules.values import Irregular, State, far_form
from symq.numeric.matrices import total

Place = tuple[State, int]
Cell = tuple[int, Phase]  # the number of tasks behind, and the phase

_EARLY = 12  # levels before the rules settle, up to which a transform with no roots in it is quick


class Tagged:
    """The task comes by one of the moves `arrivals`, and is any one of its batch with the same chance."""

    def __init__(self, equilibrium: ChainEquilibrium, counter: str, arrivals: Sequence[str]) -> None:
        self._equilibrium, self._rules, self._arrivals = equilibrium, equilibrium.rules, arrivals
        self._axis, self._moves = self._rules.names.index(counter), moves_of(self._rules)
        tail = equilibrium.tail()
        # Once so many are behind the task that the rules have settled, more of them change nothing.
        self._tail = tail if tail is not None and tail.axis == self._axis and tail.settles else None
        self._behind = self._most_behind() if self._tail is None else max(0, self._tail.level - 1)

    def _most_behind(self) -> int:
        """The level from which the counter changes no rate and no jump, in a model with several."""
        rules, counter, levels = self._rules, self._rules.variables[self._axis], [0]
        if self._axis not in rules.counters or len(rules.counters) == 1:
            return sys.maxsize
        for move, guards, targets in rules.parts():
            for rule in (
                move.rate,
                *guards,
                *(sp.expand(y - x) for x, y in zip(rules.variables, targets, strict=True)),
            ):
                try:
                    level, form = far_form(rule, counter, rules.variables)
                except Irregular:
                    return sys.maxsize
                levels.append(sys.maxsize if form.has(counter) else level)
        return max(levels)

    def check(self, in_order: bool) -> None:
        """Refuse an arrival that brings no task, and service that speeds up with the count."""
        rules, name, fire = self._rules, self._rules.names[self._axis], self._rules.firing()
        if rules.box()[self._axis][0] != 0:
            raise ModelError(f"counter: {name} must start at 0, to count tasks")
        idle = set(self._arrivals)
        slowest: dict[State, dict[str, Any]] = {}
        for state in rules.states(self._equilibrium.reach() + 2 if rules.counters else 0):
            fired = [(move, rate, to[self._axis] - state[self._axis]) for move, rate, to in fire(state) if rate != 0]
            idle -= {move for move, _, jump in fired if jump > 0}
            serving = {move: rate for move, rate, jump in fired if jump == -1}
            if serving and not in_order:
                first = slowest.setdefault(self._with(state, 0), serving)
                if serving != first and sign(sp.Add(*serving.values()) - sp.Add(*first.values())) not in (0, -1):
                    move = next(move for move, rate in serving.items() if rate != first.get(move))
                    raise ModelError(
                        f"tasks may not leave {name} in order: move {move!r} speeds up with {name}, in the state "
                        f"{rules.shown(state)}, as when several are served at once or give up; if it is always the "
                        "first task that leaves, pass in_order=True"
                    )
        if idle:
            raise ModelError(f"arrival: move {min(idle)!r} never raises {name}")

    def _with(self, state: State, count: int) -> State:
        return (*state[: self._axis], count, *state[self._axis + 1 :])

    def _place(self, state: State, position: int) -> Any:
        return (
            SERVED if position < 1 else (self._with(state, min(state[self._axis], position + self._behind)), position)
        )

    def _onward(self, place: Place) -> Iterator[tuple[Any, Any]]:
        state, position = place
        for rate, to in self._moves(state):
            yield rate, self._place(to, position - max(0, state[self._axis] - to[self._axis]))

    def _entering(self, masses: Mapping[State, Any], scalar: Any) -> dict[Place, Any]:
        """The rate at which tasks take each place."""
        fire = self._rules.firing(*self._arrivals)
        flows: dict[Place, Any] = {}
        for state, mass in masses.items():
            for _, rate, to in fire(state):
                for position in range(state[self._axis] + 1, to[self._axis] + 1) if rate != 0 else ():
                    place = self._place(to, position)
                    flows[place] = mass * scalar(rate) + flows.get(place, 0)
        return flows

    def _never(self) -> ModelError:
        return ModelError(
            f"in equilibrium no task both comes by move {' or '.join(map(repr, self._arrivals))} and leaves"
        )

    def cut_at(self, cut: int) -> Rung[Absorption]:
        whole, keeps = self._equilibrium.whole(), inside(self._rules, cut)
        if isinstance(whole, MatrixGeometric):
            masses, _, rest = whole.split(self._rules.origin()[self._rules.counters[0]] + cut)
            edge = total(rest)
        else:
            spread, edge, _ = Rung(whole, None, 0) if isinstance(whole, Spread) else self._equilibrium.cut_at(cut)
            masses = dict(spread.masses)
        if not (flows := self._entering(masses, in_balls())):
            raise self._never()

        def onward(place: Place) -> list[tuple[Any, Any]]:
            uncut = edge is None or self._tail is not None
            return [(rate, to) for rate, to in self._onward(place) if uncut or to is SERVED or keeps(to[0])]

        chain, rate = explored(flows, onward), sum(flows.values(), arb(0))
        if not any(chain.rates_into(SERVED)):
            raise self._never()
        return Rung(Absorption(chain, {place: flow / rate for place, flow in flows.items()}), edge, len(chain))

    def loss(self, cut: int) -> Loss | None:
        """Of the tasks that come above the cut. One in the k-th place waits for k falls at most."""
        whole, tail, blocks = self._equilibrium.whole(), self._tail, self._equilibrium.blocks()
        if tail is None or blocks is None or not isinstance(whole, MatrixGeometric):
            return None
        masses, level, _ = whole.split(cut)
        states = [*(blocks.states[i] for i in blocks.recurrent()), *(blocks.first[i] for i in blocks.live_cells())]
        states += [self._with(x, x[self._axis] + tail.width) for x in states if x[self._axis] >= blocks.start]
        chain = explored((self._place(x, 1) for x in states if x[self._axis]), self._onward)
        if len((ending := Ending(chain, in_balls())).states) < len(chain):
            return None
        longest = max(x.upper() for x in Flows(ending.moves, ending.leaks).solve([arb(1)] * len(chain)))
        arrivals = (x.rate * max(0, x.jump or 0) for row in tail.hops.values() for x in row if x.name in self._arrivals)
        share = ball_of(sp.Add(*arrivals)) / sum(self._entering(masses, in_balls()).values())

        def moment(order: int) -> arb:
            places = sp.Piecewise(((tail.counter + tail.width) ** order, tail.counter >= level), (0, True))
            return share * whole.mean(places) * arb.fac_ui(order) * longest**order

        return Loss(moment, max(x.upper() for x in ending.ends))

    def is_settled(self) -> bool:
        """Whether the tasks behind the tagged one stop mattering."""
        return self._behind < sys.maxsize

    def is_small(self) -> bool:
        """Whether the rules settle, and the transform is quick to derive."""
        tail = self._tail
        if tail is None or len(tail.phases) * tail.width > 6 or tail.start() > _EARLY or not tail.kept()[1]:
            return False
        forms = self._equilibrium.forms()
        return isinstance(forms, KernelForms) and tail.start() <= _EARLY // 4 ** forms.named_roots()

    def transform(self) -> sp.Expr:
        """E[e^(−sT); the task leaves]."""
        forms, finite = self._equilibrium.forms(), self._equilibrium.finite()
        if finite is not None:
            flows = self._entering({x: forms.mass(x) for x in finite[0]}, sp.S)
            if not flows:
                raise self._never()
            ending, field = exact_ending(explored(flows, self._onward), s, *flows.values())
            start = {place: field(flow) for place, flow in flows.items()}
            return (weighted(start, ending.transforms(field(s)), field(0)) / sum(start.values())).expr()
        if self._tail is None or not isinstance(forms, KernelForms):
            raise no_formula("the chain is infinite, and its rates do not settle in this counter alone")
        return self._settled_transform(forms)

    def _settled_transform(self, forms: KernelForms) -> sp.Expr:
        """Far out, the transforms by place obey yₖ₊₁ = C·yₖ, so their sum is a generating function at the matrix C."""
        tail, level = forms.tail, forms.level
        flows = self._entering(forms.boundary, sp.S)
        batches = [
            (phase, x.rate, position, (min(x.jump - position, self._behind), x.phase))
            for phase in forms.series
            for x in tail.hops[phase]
            if x.name in self._arrivals and x.jump is not None
            for position in range(1, x.jump + 1)
        ]

        def far(cell: Cell) -> list[tuple[int, Cell]]:
            hops = (x for x in tail.hops[cell[1]] if x.jump is not None)
            return [(1, (min(cell[0] + max(0, x.jump or 0), self._behind), x.phase)) for x in hops]

        def place_of(cell: Cell, position: int) -> Any:
            return self._place(tail.state(position + cell[0], cell[1]), position)

        cells = explored([cell for *_, cell in batches], far).states
        slots = [(lag, cell) for lag in range(tail.width) for cell in cells]
        after = [place_of(cell, level + 1) for cell in cells]
        known = [*flows, *after, *(place_of(cell, level - lag) for lag, cell in slots)]
        chain: Chain = explored([x for x in known if x is not SERVED], self._onward)
        rates = [x.rate for row in tail.hops.values() for x in row]
        ending, field = exact_ending(chain, s, z, *flows.values(), *forms.series.values(), *rates)
        zero, values = field(0), ending.transforms(field(s)) | {SERVED: field(1)}
        step = self._recurrence(cells, values, field)
        first = [*(values.get(place_of(cell, level - lag), zero) for lag, cell in slots), field(1)]
        start = {place: field(flow) for place, flow in flows.items()}
        joint, rate = weighted(start, values, zero), sum(start.values(), zero)
        for phase, speed, position, cell in batches:
            series = field(forms.series[phase]) * field(speed)
            joint += _at_matrix(series * field(z) ** position, step, first)[cells.index(cell)]
            rate += series.at(z, 1)
        if not rate:
            raise self._never()
        return forms.simplest((joint / rate).expr())

    def _recurrence(self, cells: list[Cell], values: Mapping[Any, Any], field: Field) -> list[list[RationalFunction]]:
        """The matrix C, for vectors that hold the transforms of the last few places by cell, and then a 1."""
        tail, count, zero = self._tail, len(cells), field(0)
        assert tail is not None
        size = count * tail.width + 1
        within: list[dict[int, Any]] = [{} for _ in cells]
        leaks, columns = [field(s)] * count, [[zero] * count for _ in range(size)]
        for i, (behind, phase) in enumerate(cells):
            for hop in tail.hops[phase]:
                rate = field(hop.rate)
                if hop.jump is None:
                    leaks[i] += rate
                    columns[-1][i] += rate * values.get(self._place(tail.target(0, hop), hop.reset - behind), zero)
                elif hop.jump < 0:
                    leaks[i] += rate
                    columns[(-hop.jump - 1) * count + cells.index((behind, hop.phase))][i] += rate
                elif (j := cells.index((min(behind + hop.jump, self._behind), hop.phase))) != i:
                    within[i][j] = rate + within[i].get(j, 0)
        solver = Elimination(within, leaks)
        rows = [list(row) for row in zip(*map(solver.solve, columns), strict=True)]
        return rows + [[field(int(j == i)) for j in range(size)] for i in (*range(size - 1 - count), size - 1)]


def _at_matrix(function: RationalFunction, matrix: list[list[Any]], vector: list[Any]) -> list[Any]:
    """function(matrix)·vector, for a rational function of z."""
    zero, size = function.field(0), len(vector)

    def applied(polynomial: RationalFunction, to: list[Any]) -> list[Any]:
        found = [zero] * size
        for c in reversed(polynomial.coefficients(z)):
            moved = (sum((a * b for a, b in zip(row, found, strict=True) if a and b), zero) for row in matrix)
            found = [x + c * y for x, y in zip(moved, to, strict=True)]
        return found

    columns = [applied(function.denominator(), [zero + int(i == j) for i in range(size)]) for j in range(size)]
    columns.append(applied(function.numerator(), vector))
    return [row.get(0, zero) for row in solved([dict(enumerate(row)) for row in zip(*columns, strict=True)], size)]
