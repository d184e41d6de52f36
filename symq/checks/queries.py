"""What a sweep asks at each point: formulas derived once, or else numeric queries."""

from __future__ import annotations

import contextlib
import inspect
import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import sympy as sp

from symq.algebra.assignment import FreeSymbolsError
from symq.algebra.formula import Formula
from symq.algebra.parametric import Parametric
from symq.errors import LimitError, ModelError, NoClosedFormError, SymqError, UnstableError
from symq.laws.symbolic import SymbolicQueries
from symq.model import Model
from symq.numeric.limits import limits
from symq.report.contents import digits_of

Point = dict[str, sp.Expr]


@dataclass(frozen=True)
class Outcome:
    """One point's results as text, by column."""

    values: Mapping[str, str]
    status: str = "ok"
    note: str = ""


@dataclass(frozen=True)
class Plan:
    """Call it with a point. It pickles, if its functions do, and carries the size limits to other processes."""

    model: Model
    columns: Mapping[str, Formula | Callable[..., Any]]
    dps: int | None
    size_limits: Mapping[str, int]

    def _symbolic(self) -> list[Formula | Model]:
        return [*(column for column in self.columns.values() if isinstance(column, Formula)), self.model]

    def symbol_names(self) -> set[str]:
        return {symbol.name for holder in self._symbolic() for symbol in holder.free_symbols}

    def __call__(self, point: Point) -> Outcome:
        values = {}
        try:
            with limits(**self.size_limits):
                model = self.model.subs(point)
                for name, column in self.columns.items():
                    result = column.subs(point) if isinstance(column, Formula) else ask(column, model, self.dps)
                    values[name] = self._written(result, name)
        except SymqError as failure:
            return Outcome(values, "unstable" if isinstance(failure, UnstableError) else "error", str(failure))
        reason = model.approximation or next(filter(None, (x.approximation for x in self._symbolic())), None)
        return Outcome(values, note=f"approximation: {reason}" if reason else "")

    def _written(self, result: Any, name: str) -> str:
        value = result.evalf(self.dps) if isinstance(result, Formula) else result
        if self.dps is None and isinstance(value, float | int | sp.Number):
            return repr(float(value))
        if isinstance(value, float) or (isinstance(value, sp.Float) and value._prec < sp.Float(1, self.dps)._prec):
            # Not a ModelError, which would be recorded at every point rather than stop the run.
            raise TypeError(
                f"the query {name} gave fewer than {self.dps} digits; let it take (model, dps), and pass dps on"
            )
        if not isinstance(value, int | sp.Number):
            raise TypeError(f"the query {name} must give a Formula or a real number, but gave a {type(value).__name__}")
        return digits_of(sp.Float(value, self.dps))


def plan_for(model: Model, query: Any, dps: int | None) -> Plan:
    """Derive each column's formula on the symbolic model. One with no formula is asked at each point instead."""
    named = query if isinstance(query, Mapping) else {query if isinstance(query, str) else "value": query}
    columns: dict[str, Any] = {}
    for name, given in named.items():
        if not (isinstance(given, str | Formula | sp.Expr) or callable(given)):
            raise ModelError(f"query must be a Formula, a path such as 'sojourn.mean' or a function, but is {given!r}")
        function = partial(follow, given) if isinstance(given, str) else given
        derived = function
        if not isinstance(given, Formula | sp.Expr):
            with contextlib.suppress(FreeSymbolsError, NoClosedFormError, LimitError):
                derived = ask(function, model, dps)
        if not (derived is function or isinstance(derived, Mapping | Formula | sp.Expr | numbers.Real)):
            raise ModelError(f"query must give a Formula or a number, but {name} gives a {type(derived).__name__}")
        if isinstance(derived, Mapping):
            columns |= {str(key): _as_formula(value) for key, value in derived.items()}
        else:
            columns[str(name)] = _as_formula(derived) if isinstance(derived, Formula | sp.Expr) else function
    with limits() as in_force:
        return Plan(model, columns, dps, dict(in_force))


def _as_formula(value: Any) -> Formula:
    return value if isinstance(value, Formula) else Formula(value)


def ask(function: Callable[..., Any], model: Model, dps: int | None) -> Any:
    parameters = inspect.signature(function).parameters.values()
    if any(parameter.name == "dps" for parameter in parameters):
        return function(model, dps=dps)
    required = [x for x in parameters if x.default is x.empty and x.kind is x.POSITIONAL_OR_KEYWORD]
    return function(model, dps) if len(required) == 2 else function(model)


_STEP = re.compile(r"\s*(\w+)\s*(?:\(([^()]*)\))?\s*(?:\.(?=.)|\Z)")
_WORD = r"""(?:[\w.+/-]+|"[^"]*"|'[^']*')"""
_ARGUMENT = re.compile(rf"\s*(?:(\w+)\s*=\s*)?({_WORD}|\[[^\[\]]*\])\s*(?:,|\Z)")


def _pieces(pattern: re.Pattern[str], text: str, path: str) -> list[tuple[Any, ...]]:
    found, at = [], 0
    while at < len(text):
        if (match := pattern.match(text, at)) is None:
            raise ModelError(f"query: {path[:80]!r} is no path such as 'sojourn.quantile(0.99)'")
        found.append(match.groups())
        at = match.end()
    return found


def _arguments(text: str, path: str) -> tuple[list[Any], dict[str, Any]]:
    """Numbers and words stay text, which each method reads as it reads any user's."""
    plain, by_name = [], {}
    for name, written in _pieces(_ARGUMENT, text.strip(), path):
        value = _arguments(written[1:-1], path)[0] if written.startswith("[") else written.strip("\"'")
        if name:
            by_name[name] = value
        else:
            plain.append(value)
    return plain, by_name


def follow(path: str, model: Model, dps: int | None) -> Any:
    """Look up public names, or positions in a tuple, one after another. A method is called with the arguments given."""
    value: Any = model
    for name, written in _pieces(_STEP, path, path):
        if model.free_symbols and hasattr(getattr(value, "symbolic", None), name):
            if written:  # at a point the numeric query is quicker, and a quantile's formula fails inside an atom
                model._require_numbers()
            value = value.symbolic
        if name.isdecimal() and isinstance(value, tuple) and int(name) < len(value):
            value = value[int(name)]
        elif name.startswith("_") or not isinstance(value, Parametric | SymbolicQueries) or not hasattr(value, name):
            raise ModelError(f"query: in {path!r}, a {type(value).__name__} has no {name!r}")
        else:
            value = getattr(value, name)
        if inspect.ismethod(value):
            value = _called(value, *_arguments(written or "", path), dps, f"query: in {path!r}, {name}")
        elif written is not None:
            raise ModelError(f"query: in {path!r}, {name} takes no arguments")
    return value


def _called(method: Any, plain: list[Any], by_name: dict[str, Any], dps: int | None, what: str) -> Any:
    signature = inspect.signature(method)
    try:
        given = signature.bind_partial(*plain, **by_name).arguments
    except TypeError as complaint:
        raise ModelError(f"{what}: {complaint}") from None
    if needed := [name for name, x in signature.parameters.items() if x.default is x.empty and name not in given]:
        raise ModelError(f"{what} needs {needed[0]}; give it in brackets")
    if "dps" in given:
        raise ModelError(f"{what} takes its digits from the call, and not from the path")
    return method(*plain, **by_name, **({"dps": dps} if "dps" in signature.parameters else {}))
