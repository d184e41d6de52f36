"""The sojourn time through a `GTandem`: the product where there is one, and otherwise a chain that follows the task."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp
from flint import acb, arb

from symq.algebra.evaluate import real_ball
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s
from symq.inversion.contour import Contour, Region
from symq.inversion.inverse import Inverse
from symq.inversion.rational import RationalTransform
from symq.laws import identities
from symq.laws.busy_period import descent
from symq.laws.families import Exponential
from symq.laws.sums import Convolution, moments_of_sum
from symq.markov.chains import LOST, SERVED, State
from symq.markov.ticks import TickedPassage
from symq.markov.truncated import Levels, TruncatedSojourn
from symq.networks.negative.erlang_chain import ErlangPassage, ErlangRates
from symq.networks.negative.queue import GQueue, SurvivorSojourn
from symq.networks.negative.two_nodes import TwoNodes
from symq.numeric.precision import working_precision
from symq.numeric.roots import real_root
from symq.results import SojournResult, Solved

_FIRST, _SECOND = 0, 1  # the node that the tagged task is at


def _survival(nodes: TwoNodes) -> tuple[sp.Expr, None, list[Step]]:
    """The arguments of the formula for the chance of survival."""
    step = Step(
        "Divide the rate at which tasks finish by the rate at which they arrive.",
        equation(sp.Symbol("p"), call("mu", 1) * call("rho", 1) / call("lambda", 0)),
    )
    return tidy(nodes.throughput(1) / nodes.arrival), None, [nodes.traffic_step(), step]


class ProductSojourn(SojournResult[TwoNodes]):
    """A G-queue, and then an M/M/1 queue."""

    def __init__(self, model: Solved[TwoNodes]) -> None:
        super().__init__(model=model)

    @derived
    def _parts(self) -> tuple[SurvivorSojourn, Exponential]:
        second = self._core.alone(1)
        return SurvivorSojourn(GQueue(*self._core.alone(0))), Exponential(second.service - second.arrival)

    @derived
    def _sum(self) -> Convolution:
        return Convolution(self._parts())

    def _probability_formula(self) -> Formula:
        return self._formula(*_survival(self._core))

    def _lst_formula(self) -> Formula:
        first, steps = identities.as_part(self._parts()[0].symbolic.lst(), "T", 1)
        step = Step(
            "The second node is reversible, and its reversed sojourn depends on its own length alone. So the "
            "transform is the product with that of an M/M/1 queue fed by the survivors.",
            equation(call("T*", s), first * self._parts()[1].symbolic.lst().expr),
        )
        return self._formula(self._sum().symbolic.lst().expr, steps=[*steps, step])

    def _moment_formula(self, order: int) -> Formula:
        moments = ([part.symbolic.moment(k).expr for k in range(order + 1)] for part in self._parts())
        step = identities.differentiation("T", order)
        return self._formula(moments_of_sum(*moments)[-1], steps=[*self.symbolic.lst().steps, step])

    def _lst(self, point: acb) -> acb:
        return self._sum().facts.transform(point)

    def _moment(self, order: int) -> arb:
        return self._sum().facts.moment(order)

    def _rational(self) -> RationalTransform | None:
        return None

    @per_precision
    def _inverse(self) -> Inverse:
        first, second = self._parts()
        decay = first.decay().min(real_ball(second.rate))
        return Contour(self._lst, Region((-decay).upper()), initial=sp.S.Zero)


class SurvivorPassage(TruncatedSojourn[TwoNodes]):
    """The time through both nodes, as a passage in a truncated chain."""

    def _node(self, state: State) -> int:
        """The node that the tagged task is at."""
        raise NotImplementedError


class ProtectedSojourn(SurvivorPassage):
    """A G-queue second. Tasks that follow from node 0 protect the tagged one, so its two sojourns are dependent.

    At each node the tasks ahead are geometric in number, and independent of the past sojourn and of those behind. So
    they lump into one exponential clock, and the state is the node, the tasks behind at node 0, and those at node 1.
    """

    def _probability_formula(self) -> Formula:
        return self._formula(*_survival(self._core))

    def _node(self, state: State) -> int:
        return state[0]

    @derived
    def _bits_a_level(self) -> Sequence[float]:
        """A cap matters only if its level is reached, and the queue then empties before the task is served."""
        first, second = self._core.alone(0), self._core.alone(1)
        with working_precision(128):
            loads = [real_ball(queue.load) for queue in (first, second)]
            falls = [real_ball(1 - queue.survival) for queue in (first, second)]
            out = real_ball(first.service + first.negative)
            drains = descent(real_ball(first.arrival), out, acb(real_ball(second.clock))).real
            ratios = loads[0] * drains.max(falls[0]), loads[0].max(loads[1]) * falls[1]
            return [float(-ratio.log_base(2)) * 0.85 for ratio in ratios]

    def _passage(self, levels: Levels) -> TickedPassage:
        first, second = self._core.alone(0), self._core.alone(1)
        arrival, service = real_ball(first.arrival), real_ball(first.service)
        clocks = [real_ball(queue.clock) for queue in (first, second)]
        negative = [real_ball(rate) for rate in self._core.negative]

        def moves(state: State) -> Iterator[tuple[arb, State]]:
            node, upstream, behind = state
            yield arrival, (node, min(upstream + 1, levels[0]), behind)
            if node == _FIRST:
                yield negative[0], (node, upstream - 1, 0) if upstream else LOST
                yield clocks[0], (_SECOND, upstream, 0)
                return
            if upstream:
                yield negative[0], (node, upstream - 1, behind)
                yield service, (node, upstream - 1, min(behind + 1, levels[1]))
            yield negative[1], (node, upstream, behind - 1) if behind else LOST
            yield clocks[1], SERVED

        return TickedPassage({(_FIRST, 0, 0): arb(1)}, moves)

    @derived
    def _late(self) -> LateSojourn:
        return LateSojourn(self.model)

    def _inside(self, query: str, point: sp.Expr) -> arb:
        """A time is late if the tasks behind at node 1 can build up to their cap and be removed again before it."""
        second = self._core.alone(1)
        swings = 4 * real_ball(second.arrival * second.negative).sqrt() * real_ball(point)
        is_late = query != "cdf" and swings > self._aim() / self._bits_a_level()[1]
        return TruncatedSojourn._inside(self._late() if is_late else self, query, point)


class LateSojourn(ProtectedSojourn):
    """The same law, with a chain shaped for the far tail."""

    @derived
    def _bits_a_level(self) -> Sequence[float]:
        """A task that stays this long is not served early, so only the drift keeps those behind it from dwindling."""
        first, second = super()._bits_a_level()
        queue = self._core.alone(1)
        with working_precision(128):
            drift = float(real_ball(queue.arrival / queue.negative).log_base(2))
        return first, min(second, max(1.0, drift))


class ErlangSojourn(SurvivorPassage):
    """Erlang service first. The state is the phases of work left at node 0 and the tasks at node 1."""

    def _probability(self) -> arb:
        return arb(1)

    def _node(self, state: State) -> int:
        return _FIRST if state[0] else _SECOND

    def _rates(self) -> ErlangRates:
        erlang, second = self._core.services
        return ErlangRates(int(erlang.k), *map(real_ball, (self._core.arrival, erlang.rate, second)))

    @derived
    def _bits_a_level(self) -> Sequence[float]:
        """The work at node 0 has a geometric tail, and node 1 is no longer than with Poisson arrivals."""
        with working_precision(128):
            phases, arrival, speed, second = self._rates()
            growth = real_root(lambda x: arrival * x * (x**phases - 1) / (x - 1) - speed, arb(1), arb.pos_inf())
            return [float(ratio.log_base(2)) * 0.92 for ratio in (growth, second / arrival)]

    def _passage(self, levels: Levels) -> TickedPassage:
        return ErlangPassage(self._rates(), levels)
