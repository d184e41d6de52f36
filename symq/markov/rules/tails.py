"""A model with one counter, far along it: where the rules settle, and whether the counter comes back."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import sympy as sp

from symq.algebra.assignment import Condition, stable
from symq.algebra.decide import sign
from symq.algebra.defined import parameters_of
from symq.algebra.field import Field, RationalFunction
from symq.algebra.parametric import derived
from symq.algebra.steps import Step
from symq.algebra.symbols import equation
from symq.markov.chains import Chain
from symq.markov.flows import stationary_weights
from symq.markov.rules.graphs import explored, graph_of, moves_of
from symq.markov.rules.lyapunov import in_doubt, require_stability
from symq.markov.rules.moves import Rules
from symq.markov.rules.values import FarOut, Irregular, State, written
from symq.numeric.graphs import closed_classes, reached, transposed
from symq.numeric.limits import check_limit

Phase = tuple[int, ...]  # the variables other than the counter


class Hop(NamedTuple):
    """A move far along the counter. It changes the counter by `jump`, or with no jump sets it to `reset`."""

    name: str
    rate: sp.Expr
    phase: Phase
    jump: int | None
    reset: int = 0


class Tail:
    """From `level` on, the moves of each phase are its `hops`. Raises Irregular if the rules take no such form."""

    def __init__(self, rules: Rules) -> None:
        (self.axis,) = rules.counters
        self.rules, self.counter, self.low = rules, rules.variables[self.axis], rules.origin()[self.axis]
        self.phases = [self.phase_of(state) for state in rules.states()]
        far = FarOut(self.counter, self.low)
        self.hops = {phase: list(self._hops(phase, far)) for phase in self.phases}
        hops = [hop for row in self.hops.values() for hop in row]
        self.settles = not any(hop.rate.has(self.counter) for hop in hops)
        self.width = max([1, *(abs(hop.jump or 0) for hop in hops)])
        self.resets = [hop.reset for hop in hops if hop.jump is None]
        self.level, fire = far.level, rules.firing()
        self.check_size(self.level + self.width)
        least = max([self.low, *(x + 1 for x in self.resets)])
        self.level = max(self.level, least)
        for phase in self.phases:  # a rate that ends up negative is refused here
            list(fire(self.state(self.level, phase)))
        while self.level > least and all(self._holds_at(self.level - 1, phase, fire) for phase in self.phases):
            self.level -= 1

    def check_size(self, level: int) -> None:
        size = (level - self.low) * len(self.phases)
        check_limit("states", size, f"a chain of {size} states before its rules settle")

    def state(self, level: Any, phase: Phase) -> State:
        return (*phase[: self.axis], level, *phase[self.axis :])

    def phase_of(self, state: State) -> Phase:
        return (*state[: self.axis], *state[self.axis + 1 :])

    def in_phase(self, rule: sp.Basic, phase: Phase) -> sp.Basic:
        return rule.xreplace(dict(zip(self.rules.variables, map(sp.S, self.state(self.counter, phase)), strict=True)))

    def _hops(self, phase: Phase, far: FarOut) -> Iterator[Hop]:
        for name, move in self.rules.moves.items():
            if not all(far(self.in_phase(guard, phase)) for guard in self.rules.guards(move)):
                continue
            rate = far(self.in_phase(move.rate, phase))
            target = tuple(sp.expand(far(self.in_phase(x, phase))) for x in self.rules.targets(move))
            level, onward = target[self.axis], target[: self.axis] + target[self.axis + 1 :]
            jump = level - self.counter
            if not all(x.is_Integer for x in onward) or not (jump.is_Integer or level.is_Integer):
                raise Irregular(f"the target {written(level)} of move {name!r}")
            if rate.has(self.counter) and not parameters_of(rate) - {self.counter}:
                far.sign(rate)
            if rate != 0:
                step = (int(jump), 0) if jump.is_Integer else (None, int(level))
                yield Hop(name, rate, tuple(map(int, onward)), *step)

    def _holds_at(self, level: int, phase: Phase, fire: Any) -> bool:
        rates = (hop.rate.xreplace({self.counter: sp.Integer(level)}) for hop in self.hops[phase])
        expected = [(x.name, rate, self.target(level, x)) for x, rate in zip(self.hops[phase], rates, strict=True)]
        actual = [x for x in fire(self.state(level, phase)) if x[1] != 0]
        return actual == expected

    def target(self, level: int, hop: Hop) -> State:
        return self.state(hop.reset if hop.jump is None else level + hop.jump, hop.phase)

    def below(self, level: int) -> list[State]:
        self.check_size(level)
        return [self.state(at, phase) for at in range(self.low, level) for phase in self.phases]

    @derived
    def start(self) -> int:
        """A level from which the rules repeat, and which no earlier move overshoots by more than the width."""
        moves = moves_of(self.rules)
        highest = (to[self.axis] for state in self.below(self.level) for _, to in moves(state))
        return max(self.level, max(highest, default=self.low) - self.width + 1)

    @derived
    def folded(self) -> tuple[Chain, int]:
        """A graph with all levels from some `top` on folded into one, and that top. It has every path of the chain."""
        top = self.start() + 2 * self.width
        plain = moves_of(self.rules, lambda to: self.state(min(top, to[self.axis]), self.phase_of(to)))

        def moves(state: State) -> Iterator[tuple[int, State]]:
            levels = range(top, top + self.width + 1) if state[self.axis] == top else [state[self.axis]]
            onward = (plain(self.state(level, self.phase_of(state))) for level in levels)
            return ((1, to) for rate, to in itertools.chain.from_iterable(onward) if rate != 0)

        return explored(self.below(top + 1), moves), top

    @derived
    def _classes(self) -> list[tuple[list[Phase], sp.Expr, bool]]:
        """Each set of phases that the chain cannot leave far out, its load by level, and whether it can be reached."""
        chain, top = self.folded()
        seen = {chain.states[i] for i in reached(graph_of(chain), [0])}
        place = {phase: i for i, phase in enumerate(self.phases)}
        graph = [[place[x.phase] for x in self.hops[phase] if x.jump is not None] for phase in self.phases]
        classes = ([self.phases[i] for i in members] for members in closed_classes(graph))
        return [(phases, self._load(phases), self.state(top, phases[0]) in seen) for phases in classes]

    def _load(self, phases: list[Phase]) -> sp.Expr:
        rise, fall = self._rise_and_fall(phases)
        return (rise / fall).expr() if fall else sp.zoo

    def _rise_and_fall(self, phases: list[Phase]) -> tuple[RationalFunction, RationalFunction]:
        """The mean rates at which the counter rises and falls, with the level held still."""
        hops = [(i, hop) for i, phase in enumerate(phases) for hop in self.hops[phase]]
        field = Field(self.counter, *(hop.rate for _, hop in hops))
        moves: list[dict[int, Any]] = [{} for _ in phases]
        for i, hop in hops:
            if hop.jump is not None and (j := phases.index(hop.phase)) != i:
                moves[i][j] = field(hop.rate) + moves[i].get(j, 0)
        weights, rise, fall = stationary_weights(moves, field(1)), field(0), field(0)
        for i, hop in hops:
            flow = weights[i] * field(hop.rate)
            rise += flow * max(0, hop.jump or 0)
            fall += flow * (field(self.counter) if hop.jump is None else max(0, -hop.jump))
        return rise / sum(weights), fall / sum(weights)

    def load_steps(self) -> list[Step]:
        rise, fall, steps = sp.Symbol("v_up"), sp.Symbol("v_down"), []
        for phases in (phases for phases, _, is_reached in self._classes() if is_reached):
            average = ", on average over the other variables" if len(phases) > 1 else ""
            words = f"Hold {self.counter} at a high level, and find the rates at which it rises and falls{average}."
            steps.append(Step(words, *map(equation, (rise, fall), (x.expr() for x in self._rise_and_fall(phases)))))
        limit = "" if self.settles and not self.resets else f" in the limit of large {self.counter}"
        words = f"The load is their ratio{limit}. The model is stable if it is below 1."
        return [*steps, Step(words, equation(sp.Symbol("rho"), rise / fall))]

    def limit(self, form: sp.Expr) -> sp.Expr:
        """Of a rational function as the counter grows, with zoo for infinity."""
        if not form.has(self.counter):
            return form
        value = Field(form, self.counter)(form)
        top, bottom = (side.coefficients(self.counter) for side in (value.numerator(), value.denominator()))
        return (
            (top[-1] / bottom[-1]).expr()
            if len(top) == len(bottom)
            else sp.zoo
            if len(top) > len(bottom)
            else sp.S.Zero
        )

    def loads(self) -> list[sp.Expr]:
        """The chain is stable if all of these are below 1, provided that `load_decides`."""
        return list(dict.fromkeys(self.limit(load) for _, load, is_reached in self._classes() if is_reached))

    def loads_within(self, phases: list[Phase]) -> list[sp.Expr]:
        """Those of the closed sets among some phases."""
        return [self.limit(load) for members, load, _ in self._classes() if members[0] in phases]

    @derived
    def load_decides(self) -> bool:
        """Whether the counter moves so little in one stay in a phase that it may be held still to find the load."""
        hops = [(phase, hop) for phase, row in self.hops.items() for hop in row]
        fading = any(self.limit(x.rate) == 0 for phase, x in hops if x.phase != phase or x.jump is None)
        surging = any(self.limit(x.rate) is sp.zoo for _, x in hops if (x.jump or 0) > 0)
        exploding = any(self.limit(x.rate / self.counter) is sp.zoo for _, x in hops if (x.jump or 0) > 0)
        return not fading and not exploding and not (surging and (len(self.phases) > 1 or bool(self.resets)))

    def conditions(self) -> list[Condition]:
        """Those of stability that are still open. Raises UnstableError if one fails."""
        if not self.load_decides():
            require_stability(self.rules)
            return []
        for _, load, is_reached in self._classes():
            is_critical = is_reached and self.limit(load) == 1 and load != 1
            if is_critical and not parameters_of(load) - {self.counter} and self._may_return(load):
                raise in_doubt(f"the load tends to 1 as {self.counter} grows")
        conditions = (stable(load, f"the counter {self.counter}") for load in self.loads())
        return [condition for condition in conditions if condition.is_open()]

    def _may_return(self, load: sp.Expr) -> bool:
        return bool(self.resets) or FarOut(self.counter, 0).sign(1 - load) > 0

    def reach(self) -> int:
        """The distance from the origin beyond which neither the rules nor the direction of the drift change."""
        far = FarOut(self.counter, self.start())
        for _, load, _ in self._classes():
            if load.has(self.counter) and not parameters_of(load) - {self.counter}:
                far.sign(1 - load)
        return math.ceil(far.level - self.low + self.width)

    @derived
    def kept(self) -> tuple[list[State], list[Phase]]:
        """The states below the top, and the phases above it, less those that lead to where the chain never is.

        Such is a server that is still switched off, above the level that switches it on.
        """
        chain, top = self.folded()
        loads = [(phases[0], self.limit(load)) for phases, load, is_reached in self._classes() if not is_reached]
        lost = [self.state(top, phase) for phase, load in loads if load is sp.zoo or sign(1 - load) in (0, -1)]
        dropped = reached(transposed(graph_of(chain)), map(chain.states.index, lost))
        states = [state for i, state in enumerate(chain.states) if i not in dropped]
        return [x for x in states if x[self.axis] < top], [self.phase_of(x) for x in states if x[self.axis] == top]

    def polynomials(self, rule: sp.Expr, phases: list[Phase]) -> tuple[int, dict[Phase, list[sp.Expr]]]:
        """A level from which the rule is a polynomial in the counter, and its coefficients in each phase."""
        far, found = FarOut(self.counter, self.low), {}
        for phase in phases:
            form = far(self.in_phase(rule, phase))
            if form.has(sp.nan, sp.zoo) or not form.is_polynomial(self.counter):
                raise Irregular(written(rule))
            found[phase] = sp.Poly(form, self.counter).all_coeffs()[::-1]
        return far.level, found
