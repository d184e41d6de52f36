"""What the laws of this theory share."""

from __future__ import annotations

from types import MappingProxyType
from typing import Any, ClassVar

from symq.algebra.defined import Phrase
from symq.algebra.parametric import Parametric
from symq.algebra.symbols import s
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw

NOTATION = MappingProxyType({s: "theta"})


class Result(Parametric):
    """A law whose parameters are a model, and the options of the method that gave it."""

    _notation = NOTATION
    _method: ClassVar[str]
    _title: ClassVar[str]
    model: Any

    def subs(self, *values: Any, **by_name: Any) -> Any:
        """The model's law at these values. It may be of another kind, as when a rate becomes zero."""
        options = dict(super().subs(*values, **by_name).parameters)
        return getattr(options.pop("model"), self._method)(**options)

    def _options(self) -> dict[str, Any]:
        return {name: value for name, value in self._stated().items() if name != "model"}

    def _as_call(self) -> str:
        return f"{self.model._as_call()}.{self._method}({', '.join(f'{k}={v}' for k, v in self._options().items())})"

    def _phrase(self) -> Phrase:
        options = [x for k, v in self._options().items() for x in (f", with {k} ", str(v) if type(v) is list else v)]
        options = [str(x) if isinstance(x, int) else x for x in options]
        return [f"the {self._title}", *options, ", in " if options else " in ", *self.model._phrase()]


class Sojourn(Result, ContinuousLaw):
    """The time that a task spends in a model."""

    _symbol = "T"
    _quantity = _title = "sojourn time"
    _method = "sojourn"


class Length(Result, DiscreteLaw):
    """The number of tasks in a queue."""

    _title = "queue length"
    _method = "queue_length"
