"""The base of every model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from symq.algebra.formula import Formula
from symq.algebra.parametric import Parametric
from symq.errors import ModelError
from symq.laws.law import Law


@dataclass(frozen=True)
class Summary:
    """A model's main results, each under a heading. Reports and the command show nothing else."""

    formulas: Mapping[str, Formula] = field(default_factory=dict)
    laws: Mapping[str, Law] = field(default_factory=dict)


class Model(Parametric):
    """A queue or a network. It is immutable, hashable and picklable, and is checked when built.

    Building one derives nothing: each result is derived on first use, and kept. `subs` gives symbols their values.

    >>> mu = sp.Symbol("mu", positive=True)
    >>> sq.BatchQueue(1, mu).subs(mu, 2)
    BatchQueue(arrivals=[1], departures=[2])
    """

    def summary(self) -> Summary:
        """The main results. A subclass may take keyword options, which a model file gives under [options].

        >>> sq.BatchQueue(1, 2).summary().laws["Sojourn time"].mean()
        1.0
        """
        raise NotImplementedError


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"model must be one of symq's models, such as a BatchQueue, but is a {type(model).__name__}")
