"""The joint law of a survivor's times at the two nodes of a `GTandem`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.errors import ModelError
from symq.laws.continuous import ContinuousLaw
from symq.laws.joint import JointLaw
from symq.markov.chains import LOST, SERVED, Exit, State
from symq.markov.ticks import TickedPassage
from symq.markov.truncated import Levels, TruncatedSojourn, aiming_at
from symq.networks.negative.tandem_laws import ProductSojourn, SurvivorPassage
from symq.networks.negative.two_nodes import TwoNodes
from symq.networks.separable import SeparableSojourn
from symq.numeric.kinds import Numbers, Scalar, Scalars
from symq.results import MethodResult, Solved


class _JointSurvivor(MethodResult[TwoNodes], JointLaw):
    _method, _title = "joint_sojourn", "sojourn times"

    def __init__(self, model: Solved[TwoNodes]) -> None:
        super().__init__(model=model)

    @property
    def dimension(self) -> int:
        """There are two times."""
        return 2

    def total(self) -> ContinuousLaw:
        """The time through both nodes."""
        return self.model.sojourn()

    def _probability_formula(self) -> Formula:
        return self.total().symbolic.probability()


class ProductJointSojourn(_JointSurvivor):
    """A G-queue and then an M/M/1 queue, whose times are independent."""

    @derived
    def _pair(self) -> SeparableSojourn:
        first, second = ProductSojourn(self.model)._parts()
        return SeparableSojourn([[1]], [first], [second])

    def _marginal(self, i: int) -> ContinuousLaw:
        return self._pair().marginal(i)

    def _lst(self, points: Sequence[acb]) -> acb:
        return self._pair()._lst(points)

    def _cross_moment(self, i: int, j: int) -> arb:
        return self._pair()._cross_moment(i, j)

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        return query == "cov"

    def _lst_formula(self) -> Formula:
        return self._formula(self._pair().symbolic.lst().expr, steps=self.total().symbolic.lst().steps)

    def _cov_formula(self, i: int, j: int) -> Formula:
        return self._formula(0, steps=self.symbolic.lst().steps)


class ChainJointSojourn(_JointSurvivor):
    """From the truncated chain of the total time, whose states say at which node the task is."""

    def _whole(self) -> SurvivorPassage:
        return self.model.sojourn()

    def lst(self, *s: Numbers, dps: int | None = None) -> Scalars:
        """E[exp(−s₁T₁ − s₂T₂)], for real s₁ and s₂ that are not negative."""
        with aiming_at(dps):
            return super().lst(*s, dps=dps)

    def cov(self, i: int = 0, j: int = 1, dps: int | None = None) -> Scalar:
        """The covariance of the times."""
        with aiming_at(dps):
            return super().cov(i, j, dps)

    @derived
    def _marginal(self, i: int) -> ContinuousLaw:
        return TimeAtNode(self.model, i)

    def _lst(self, points: Sequence[acb]) -> acb:
        if any(not point.imag.is_zero() or point.real < 0 for point in points):
            raise ModelError("s1 and s2 must be real and not negative where the law comes from a truncated chain")
        whole = self._whole()
        return acb(whole._estimate(lambda passage: passage.transform(lambda state: points[whole._node(state)].real)))

    def _cross_moment(self, i: int, j: int) -> arb:
        """Each moment spent at the first node, times the time at the second that follows it if the task survives."""
        node = self._whole()._node

        def product(passage: TickedPassage) -> arb:
            chain = passage.chain
            early = {state: time for state, time in chain.occupation(passage.start).items() if node(state) == 0}
            survival = chain.passage(SERVED, arb(0))
            return sum((time * survival[x] for x, time in chain.occupation(early).items() if node(x) == 1), arb(0))

        return self._whole()._estimate(product)


class TimeAtNode(TruncatedSojourn[TwoNodes]):
    """The time at one node, given that the task survives both."""

    _title = "sojourn time of a survivor"
    node: int

    def __init__(self, model: Solved[TwoNodes], node: int) -> None:
        super().__init__(model, node=node)

    def subs(self, *values: Any, **by_name: Any) -> Any:
        """The model's law at these values."""
        return self.model.subs(*values, **by_name).joint_sojourn().marginal(self.node)

    def _call(self) -> str:
        return f"joint_sojourn().marginal({self.node})"

    def _whole(self) -> SurvivorPassage:
        return self.model.sojourn()

    def _probability_formula(self) -> Formula:
        return self._whole().symbolic.probability()

    def _probability(self) -> arb:
        return self._whole().facts.probability()

    def _bits_a_level(self) -> Sequence[float]:
        return self._whole()._bits_a_level()

    def _initial_density(self) -> arb:
        def rate(passage: TickedPassage) -> arb:
            exits = zip(passage.chain.states, passage.chain.rates_into(SERVED), strict=True)
            return sum((passage.start.get(state, 0) * speed for state, speed in exits), arb(0))

        return self._estimate(rate)

    def _passage(self, levels: Levels) -> TickedPassage:
        whole, node = self._whole()._passage(levels), self._whole()._node
        chain, rules = whole.chain, whole.rules

        def moves_on(target: State) -> bool:
            return not isinstance(target, Exit) and node(target) == 1

        if self.node == 1:
            entering: dict[State, arb] = {}
            for state, time in chain.occupation(whole.start).items():
                for rate, target in rules(state) if node(state) == 0 else ():
                    if moves_on(target):
                        entering[target] = entering.get(target, 0) + time * rate
            return TickedPassage(entering, rules)
        survival = chain.passage(SERVED, arb(0))

        def until_it_moves_on(state: State) -> Iterator[tuple[arb, State]]:
            for rate, target in rules(state):
                if moves_on(target):
                    yield rate * survival[target], SERVED
                    yield rate * (1 - survival[target]), LOST
                else:
                    yield rate, target

        return TickedPassage(whole.start, until_it_moves_on)
