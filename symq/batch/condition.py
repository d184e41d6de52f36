"""The condition (3.1) under which a queue with special arrivals and departures has a geometric length."""

from __future__ import annotations

from typing import Any

import sympy as sp

from symq.algebra.assignment import Condition, still_open
from symq.algebra.decide import is_zero, positive, shortest
from symq.algebra.defined import Defined
from symq.algebra.definitions import Root
from symq.algebra.field import Field, tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import Parametric, derived
from symq.algebra.rates import Rates
from symq.algebra.steps import Step
from symq.algebra.symbols import UNKNOWN, call, equation, z
from symq.batch.equilibrium import by_powers_of_z, net_special_flow, unit_root
from symq.errors import ModelError
from symq.numeric.kinds import BySize, Number

_RHO = sp.Symbol("rho")
_NO_RHO = "no rho makes the queue length geometric with these four generating functions"
SPECIAL_ARRIVALS = Step(
    "Solve the balance equation for A₀.",
    equation(
        call("A0", z),
        call("D0", _RHO * z)
        + ((call("A", 1) - call("D", _RHO)) * _RHO * z - call("A", z) + call("D", _RHO * z)) / (1 - _RHO * z),
    ),
)
BALANCE = Step(
    "The balance equations of a geometric queue length, summed with powers of z, give (3.1) of the thesis on batch "
    "queues.",
    equation(
        (1 - _RHO * z) * (call("A0", z) - call("D0", _RHO * z)),
        (call("A", 1) - call("D", _RHO)) * _RHO * z - call("A", z) + call("D", _RHO * z),
    ),
)


class GeometricCondition(Parametric):
    """(1 − ρz)[A₀(z) − D₀(ρz)] = [A(1) − D(ρ)]ρz − A(z) + D(ρz), which holds just when P(N = n) = (1 − ρ)ρⁿ.

    A and D are the rates of normal arrivals and departures by batch size, A₀ those of the arrivals that come only to
    an empty queue, and D₀ those of the departures that empty it. Give all five to test them, or four to solve.

    >>> sq.GeometricCondition(A=[1], D=[2], A0=[], D0=[], rho="1/2").holds()
    True
    >>> sq.GeometricCondition(A=[0, 1], D=[6], D0=[], rho="1/2").solve()
    A0(z) = 2*z
    """

    A: Any
    D: Any
    A0: Any
    D0: Any
    rho: Any

    def __init__(
        self,
        *,
        A: BySize | None = None,
        D: BySize | None = None,
        A0: BySize | None = None,
        D0: BySize | None = None,
        rho: Number | None = None,
    ) -> None:
        given = {"A": A, "D": D, "A0": A0, "D0": D0}
        rates = {name: None if x is None else Rates.read(x, name, may_be_empty=True) for name, x in given.items()}
        super().__init__(**rates, rho=None if rho is None else positive(rho, "rho"))
        if len(self._missing()) > 1:
            raise ModelError(
                f"at most one of A, D, A0, D0 and rho may be missing, but {' and '.join(self._missing())} are"
            )

    def _conditions(self) -> list[Condition]:
        return [] if self.rho is None else [Condition(1 - self.rho, "rho must be below 1")]

    def _missing(self) -> list[str]:
        return [name for name, value in self.parameters.items() if value is None]

    def _require_all(self) -> None:
        if missing := self._missing():
            raise ModelError(f"{missing[0]} is missing; give it, or find it with solve()")

    @property
    @derived
    def residual(self) -> Formula:
        """The left side less the right, as a function of z.

        >>> sq.GeometricCondition(A=[1], D=[2], A0=[], D0=[], rho="1/2").residual
        0
        """
        self._require_all()
        rho = self.rho
        needed = net_special_flow(self.A(z), self.D(rho * z), self.A.total, self.D(rho), rho)
        residual = tidy((1 - rho * z) * (self.A0(z) - self.D0(rho * z) - needed))
        return self._formula(0 if is_zero(residual) else residual, steps=[BALANCE])

    @property
    @derived
    def equations(self) -> tuple[Formula, ...]:
        """What (3.1) demands of the rates: one equation for each power of z that does not balance by itself.

        If ρ is missing, it is the one that `solve` gives, and these are the conditions that remain.

        >>> a, d, b = sp.symbols("a d b", positive=True)
        >>> sq.GeometricCondition(A=[0, a], D=[d], A0=[b], D0=[], rho="1/2").equations
        (0 = 4*b - 2*a - d, 0 = 2*a - b)
        """
        if self._missing() == ["rho"]:
            return GeometricCondition(**{**self.parameters, "rho": self.solve().expr}).equations
        residual = self.residual.expr
        powers = Field(residual, z)(residual).numerator().coefficients(z)
        unbalanced = (shortest((x / x.content()).expr()) for x in powers if not is_zero(x.expr()))
        return tuple(self._formula(x, sp.S.Zero, [BALANCE]) for x in dict.fromkeys(unbalanced))

    def holds(self) -> bool:
        """Whether the condition is proved for all z, and all values of any symbols.

        >>> sq.GeometricCondition(A=[1], D=[2], A0=[], D0=[], rho="1/2").holds()
        True
        """
        return self.residual == 0

    @derived
    def solve(self) -> Formula:
        """The missing one of the five. Raises ModelError if no rates, or no ρ, can meet the condition.

        >>> sq.GeometricCondition(A=[1], D=[4], A0=[], D0=[]).solve()
        rho = 1/4
        """
        if not self._missing():
            raise ModelError("nothing is missing; leave out the one to solve for, or call holds()")
        (missing,) = self._missing()
        at_one = Step(
            "At z = 1 it says that batches arrive as often as they leave.",
            equation(call("A", 1) + call("A0", 1), call("D", _RHO) + call("D0", _RHO)),
        )
        if missing == "rho":
            surplus = self.D(UNKNOWN) + self.D0(UNKNOWN) - self.A.total - self.A0.total
            rho = unit_root("rho", surplus, sp.S.Zero)
            solved = GeometricCondition(**{**self.parameters, "rho": rho})
            others = [equal.expr for equal in solved.equations]
            conditions = still_open(Condition(side * x, _NO_RHO, or_zero=True) for x in others for side in (1, -1))
            remaining = Step("The other powers of z must balance too.", *(equation(x, 0) for x in others))
            formula = self._formula(rho, _RHO, [BALANCE, at_one, *[remaining] * bool(others)])
            return formula.replace(conditions=[*formula.conditions, *conditions])
        rates = Rates.read(
            Rates.of(self._solved(missing)).map(shortest), f"{missing}, solved from (3.1)", may_be_empty=True
        )
        steps = [BALANCE] if missing in ("A0", "D0") else [BALANCE, at_one]
        formula = self._formula(by_powers_of_z(rates), call(missing, z), steps)
        return formula.replace(conditions=[*formula.conditions, *still_open(rates.conditions())])

    def _solved(self, missing: str) -> sp.Expr:
        """The condition is linear in the missing function, once z = 1 has given that function's constant."""
        rho, unknown = self.rho, sp.Dummy()
        points = {"A": z, "A0": z, "D": rho * z, "D0": rho * z}
        at_z = {name: unknown if name == missing else self.parameters[name](x) for name, x in points.items()}
        at_one = {name: sp.S(value).subs(z, 1) for name, value in at_z.items()}
        surplus = at_one["A"] + at_one["A0"] - at_one["D"] - at_one["D0"]
        at_one[missing] = -surplus.subs(unknown, 0) / surplus.diff(unknown)
        residual = at_z["A0"] - at_z["D0"] - net_special_flow(at_z["A"], at_z["D"], at_one["A"], at_one["D"], rho)
        solution = -residual.subs(unknown, 0) / residual.diff(unknown)
        return solution.subs(z, z / rho) if missing in ("D", "D0") else solution

    def reversed(self) -> GeometricCondition:
        """The rates of the queue in reversed time: D(ρz), A(z/ρ), D₀(ρz) and A₀(z/ρ).

        >>> sq.GeometricCondition(A=[1], D=[2], A0=[], D0=[], rho="1/2").reversed().holds()
        True
        """
        self._require_all()
        rho = self.rho
        if any(ratio == rho for _, ratio in self.A0.tails):
            raise ModelError(
                "the reversed queue empties itself at a rate that does not fade with its length, "
                "so its D0 is no finite set of rates; GeometricQueue takes such rates, and can be reversed"
            )
        return GeometricCondition(
            A=self.D.tilted(rho), D=self.A.tilted(1 / rho), A0=self.D0.tilted(rho), D0=self.A0.tilted(1 / rho), rho=rho
        )


def stated_rho(name: sp.Symbol, value: sp.Expr) -> sp.Eq:
    """The polynomial equation that is left for a node's ρ, or its value."""
    if isinstance(value, Defined) and isinstance(value.definition, Root):
        return value.definition.equation(name)
    return equation(name, value)


def special_arrivals_at(node: str) -> Step:
    """For the node with that subscript, whose whole inflow is Λ."""
    rho, inflow = sp.Symbol(f"rho_{node}"), sp.Function(f"Lambda_{node}")
    rates = (rho * z * inflow(1 / rho) - inflow(z)) / (1 - rho * z)
    return Step(
        "Solve the node's balance equation for the special arrivals, with its whole inflow Λ as its arrivals.",
        equation(call(f"A_{node}_0", z), rates),
    )
