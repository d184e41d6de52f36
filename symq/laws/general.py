"""A law that is left general, so that formulas hold for every law."""

from __future__ import annotations

import re
from typing import Any

import sympy as sp

from symq.algebra.any_law import GivenLaw, LawDensity, LawMoment, LawSymbol, LawTail, LawTransform, TrialLaw
from symq.algebra.assignment import read_assignment
from symq.algebra.defined import parameters_of
from symq.algebra.formula import Formula
from symq.algebra.symbols import VARIABLES, s, t
from symq.errors import ModelError, NoClosedFormError
from symq.laws.continuous import ContinuousLaw
from symq.laws.families import Gamma
from symq.laws.infinite_moments import finite_case


class General(ContinuousLaw):
    """Any law of a time, known by its `name`. Formulas show its transform B*(s) and its moments E[Bᵏ].

    Two of one name are equal. `subs` puts a law in its place, in a model, a law or a formula.

    >>> lam, B = sp.Symbol("lambda", positive=True), sq.General("B")
    >>> wait = sq.GIG1(sq.Exponential(lam), B).waiting().symbolic.lst()
    >>> wait
    W*(s) = s*(1 - rho)/(lambda*B*(s) - lambda + s)
      where rho = lambda*E[B]
    >>> wait.subs({B: sq.Erlang(2, 4), lam: 1, sq.s: 4}).evalf(dps=10)
    0.6153846154
    """

    name: str
    _law_symbol: LawSymbol

    def __init__(self, name: sp.Symbol | str) -> None:
        text = name.name if isinstance(name, sp.Symbol) else name
        if not isinstance(text, str) or not re.fullmatch(r"[^\W\d_]\w{0,39}", text):
            raise ModelError(f'name must be a short word that starts with a letter, such as "B", but is {name!r:.60}')
        if text in {variable.name for variable in VARIABLES}:
            raise ModelError(f"name: {text} is a variable of the results; use another name")
        self.__dict__.update(_symbol=text, _law_symbol=LawSymbol(text))
        super().__init__(name=text)

    @property
    def free_symbols(self) -> frozenset[sp.Symbol]:
        """The one symbol that stands for the law.

        >>> sq.General("B").free_symbols
        frozenset({B})
        """
        return frozenset({self._law_symbol})

    def subs(self, *values: Any, **by_name: Any) -> Any:
        """The law that is given for this one, or else this one.

        >>> sq.General("B").subs(B=sq.Exponential(2))
        Exponential(rate=2)
        """
        given: GivenLaw | None = read_assignment(self.free_symbols, values, by_name).get(self._law_symbol)
        return self if given is None else Gamma(*given.law) if isinstance(given, TrialLaw) else given.law

    def _as_call(self) -> str:
        return f"General({self.name!r})"

    def _phrase(self) -> list[Any]:
        return ["any law ", self._law_symbol]

    def _lst_formula(self) -> Formula:
        return self._formula(LawTransform(self._law_symbol, 0, s))

    def _moment_formula(self, order: int) -> Formula:
        return self._formula(LawMoment(self._law_symbol, order))

    def _pdf_formula(self) -> Formula:
        return self._formula(LawDensity(self._law_symbol, 0, t))

    def _sf_formula(self) -> Formula:
        return self._formula(LawTail(self._law_symbol, 0, t))


class ByMoments(ContinuousLaw):
    """A `law` for results that need its moments. Each is taken to be finite where that depends on the symbols.

    If its transform has no formula, the name B*(s) stands in its place.
    """

    law: ContinuousLaw

    def __init__(self, law: ContinuousLaw) -> None:
        super().__init__(law=law)

    def lacks_transform_in(self, expression: sp.Expr) -> bool:
        """Whether the expression, or one of its side definitions, holds that name."""
        return bool(parameters_of(expression) & (self.symbolic.lst().free_symbols - self.law.free_symbols - {s}))

    def _lst_formula(self) -> Formula:
        try:
            return self.law.symbolic.lst()
        except NoClosedFormError:
            return General("B").symbolic.lst()

    def _moment_formula(self, order: int) -> Formula:
        return self._formula(finite_case(self.law.symbolic.moment(order).expr)[0])

    def _cdf_formula(self) -> Formula:
        return self.law.symbolic.cdf()

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.law.facts.support()
