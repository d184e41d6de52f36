"""The laws that the queues return. Each answers through the law that its model's theory gives."""

from __future__ import annotations

from typing import Any

import sympy as sp

from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.steps import Step
from symq.algebra.symbols import equation
from symq.laws.stand_ins import CountStandIn, StandIn, TimeStandIn
from symq.results import MethodResult


class _Chosen(MethodResult[Any], StandIn):
    def __init__(self, model: Any, **options: Any) -> None:
        super().__init__(model=model, **options)
        self._inner()  # so that a result with no method is refused at once

    @derived
    def _inner(self) -> Any:
        return self.model._law(self._method, **{k: v for k, v in self.parameters.items() if k != "model"})

    def _own(self, query: str, *arguments: Any) -> Formula:
        return self.model._guarded(super()._own(query, *arguments))


class _ServedTime(_Chosen, TimeStandIn):
    def _probability_formula(self) -> Formula:
        return self.model._guarded(self._formula(self.model._served(), steps=self.model._served_steps()))

    def _own(self, query: str, *arguments: Any) -> Formula:
        if self._support()[1] != 0:
            formula = super()._own(query, *arguments)
            step = Step("A task that enters is served at once.", equation(sp.Symbol(self._symbol), sp.Symbol("B")))
            return formula if formula.steps else formula.replace(steps=[step])
        step = Step("Every task that is served starts at once.", equation(sp.Symbol(self._symbol), 0))
        return self._formula(int(query in ("cdf", "lst")), steps=[step])


class QueueWaiting(_ServedTime):
    """See `Queue.waiting`."""

    _symbol, _method = "W", "waiting"
    _quantity = _title = "waiting time"


class QueueSojourn(_ServedTime):
    """See `Queue.sojourn`."""

    _symbol, _method = "T", "sojourn"
    _quantity = _title = "sojourn time"


class QueueBusyPeriod(_Chosen, TimeStandIn):
    """See `Queue.busy_period`."""

    _symbol, _method = "Y", "busy_period"
    _quantity = _title = "busy period"


class QueueCount(_Chosen, CountStandIn):
    """See `Queue.queue_length`."""

    _method, _title = "queue_length", "queue length"
