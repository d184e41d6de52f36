"""How a model's results reach its mathematics without importing it.

A model keeps its derivations in a core: a plain object that is built from the parameters, and knows nothing of laws.
A result holds the model, for its identity and for `subs`, and computes from the core.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, ClassVar, Generic, TypeVar

from symq.algebra.defined import Phrase
from symq.algebra.parametric import Parametric, derived
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.model import Model

Core = TypeVar("Core")
Part = TypeVar("Part")


class Solved(Model, Generic[Core]):
    """A model with a core."""

    def _new_core(self) -> Core:
        raise NotImplementedError

    @property
    @derived
    def _core(self) -> Core:
        return self._new_core()

    @derived
    def _shared(self, build: Callable[..., Part], *options: Hashable) -> Part:
        """build(self, *options), kept so that the model and all its results use the same one."""
        return build(self, *options)


def core_of(model: Solved[Core]) -> Core:
    return model._core


class Result(Parametric, Generic[Core]):
    """A result whose first parameter is its model."""

    def _call(self) -> str:
        """The call on the model that gives it."""
        raise NotImplementedError

    def _words(self) -> Phrase:
        """What it is, up to where the model is named."""
        raise NotImplementedError

    @property
    def _model(self) -> Solved[Core]:
        return next(iter(self._parameters.values()))

    @property
    def _core(self) -> Core:
        return self._model._core

    def _shared(self, build: Callable[..., Part], *options: Hashable) -> Part:
        return self._model._shared(build, *options)

    def _as_call(self) -> str:
        return f"{self._model._as_call()}.{self._call()}"

    def _phrase(self) -> Phrase:
        return [*self._words(), *self._model._phrase()]


class MethodResult(Result[Core]):
    """A result whose parameters are `model` and the options of its `_method`, from which its names follow."""

    _method: ClassVar[str]
    _title: ClassVar[str]
    model: Any

    def subs(self, *values: Any, **by_name: Any) -> Any:
        """The model's law at these values. It may be of another kind, as when a rate becomes zero."""
        options = dict(super().subs(*values, **by_name).parameters)
        return getattr(options.pop("model"), self._method)(**options)

    def _options(self) -> dict[str, Any]:
        return {name: value for name, value in self._stated().items() if name != "model"}

    def _call(self) -> str:
        return f"{self._method}({', '.join(f'{k}={v}' for k, v in self._options().items())})"

    def _words(self) -> Phrase:
        options = [x for k, v in self._options().items() for x in (f", with {k} ", str(v) if type(v) is list else v)]
        options = [str(x) if isinstance(x, int) else x for x in options]
        return [f"the {self._title}", *options, ", in " if options else " in "]


class SojournResult(MethodResult[Core], ContinuousLaw):
    """The time that a task spends in a model."""

    _symbol = "T"
    _quantity = _title = "sojourn time"
    _method = "sojourn"


class LengthResult(MethodResult[Core], DiscreteLaw):
    """The number of tasks in a queue."""

    _title = "queue length"
    _method = "queue_length"
