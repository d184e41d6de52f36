"""Where a result came from, so that it can be derived again where the branch that it was derived for does not hold.

A derivation takes every symbolic parameter to be in general position: not zero, and not at the edge of its range.
Each public method of a model or a law marks what it returns with the call that gave it.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symq.algebra.defined import parameters_of, substitute
from symq.stored import Stored

Assignment = dict[sp.Symbol, sp.Expr]


@dataclass(frozen=True, eq=False)
class Origin(Stored):
    """owner.path(*arguments, **keywords)[position], with no call where `arguments` is None."""

    owner: Any
    path: tuple[str, ...]
    arguments: tuple[Any, ...] | None
    keywords: Mapping[str, Any]
    position: int | None = None

    def __call__(self, values: Assignment) -> Any:
        """The result of the same call, with these values in the owner and in the arguments."""
        result = functools.reduce(getattr, self.path, self.owner.subs(values))
        if self.arguments is not None:
            keywords = {name: _with_values(given, values) for name, given in self.keywords.items()}
            result = result(*_with_values(self.arguments, values), **keywords)
        result = result if self.position is None else result[self.position]
        # A result may have variables of its own, such as the counts of a product form.
        spent = self.owner._symbols().union(*map(_symbols_in, (self.arguments, *self.keywords.values())))
        return result.subs({x: value for x, value in values.items() if x not in spent and x in result.free_symbols})


def _symbols_in(given: Any) -> frozenset[sp.Symbol]:
    if isinstance(given, list | tuple):
        return frozenset().union(*map(_symbols_in, given))
    return parameters_of(given) if isinstance(given, sp.Basic) else getattr(given, "free_symbols", frozenset())


def _with_values(given: Any, values: Assignment) -> Any:
    if isinstance(given, list | tuple):
        return [_with_values(item, values) for item in given]
    if isinstance(given, sp.Basic):
        return substitute(given, values)
    return given.subs(values) if hasattr(given, "_set_origin") else given


class MarksOrigins:
    """The public methods and properties of a subclass mark the symbolic formulas and laws that they return."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, member in list(vars(cls).items()):
            if name.startswith("_") or name in ("subs", "free_symbols", "parameters", "approximation", "facts"):
                continue
            if isinstance(member, property) and member.fget is not None:
                setattr(cls, name, property(_marking(member.fget, name, is_call=False), member.fset, member.fdel))
            elif inspect.isfunction(member):
                setattr(cls, name, _marking(member, name, is_call=True))

    def _owner(self) -> tuple[Any, tuple[str, ...]]:
        """The model or law that takes values, and the attributes that lead from it to this object."""
        return self, ()


def _marking(method: Callable[..., Any], name: str, *, is_call: bool) -> Callable[..., Any]:
    @functools.wraps(method)
    def marked(self: MarksOrigins, *arguments: Any, **keywords: Any) -> Any:
        result = method(self, *arguments, **keywords)
        for position, part in enumerate(result) if type(result) in (tuple, list) else [(None, result)]:
            if hasattr(part, "_set_origin") and part is not self:
                owner, path = self._owner()
                part._set_origin(Origin(owner, (*path, name), arguments if is_call else None, keywords, position))
        return result

    return marked
