"""What models and laws share: each is an immutable value, given wholly by its constructor's arguments."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, ClassVar, Self, TypeVar, cast

import sympy as sp
from flint import ctx

from symq.algebra.assignment import (
    Branch,
    Condition,
    general_position,
    leaves_a_branch,
    read_assignment,
    require_numbers,
    still_open,
)
from symq.algebra.defined import Defined, Phrase, definitions_in, parameters_of, substitute
from symq.algebra.formula import Formula
from symq.algebra.guards import unguarded
from symq.algebra.layout import TEXT_WIDTH, Layout, enclosed
from symq.algebra.naming import namesakes, spelled_out
from symq.algebra.origins import MarksOrigins, Origin
from symq.algebra.printing import text
from symq.algebra.rates import Rates
from symq.algebra.steps import Step
from symq.algebra.symbols import VARIABLES
from symq.errors import ModelError, NoClosedFormError
from symq.numeric.estimates import proof_required
from symq.numeric.kinds import Number
from symq.stored import by_name

Method = TypeVar("Method", bound=Callable[..., Any])


def derived(method: Method) -> Method:
    """Keep a method's result for each set of its (hashable) arguments. Put `@property` above it for an attribute."""
    return _kept(method, lambda: None)


def per_precision(method: Method) -> Method:
    """Like `derived`, for a method whose result holds balls and so depends on the working precision."""
    return _kept(method, lambda: ctx.prec)


def _kept(method: Method, context: Callable[[], Any]) -> Method:
    # functools.cached_property holds a lock on Python 3.11, which could deadlock against the precision lock.
    @functools.wraps(method)
    def keeping(self: Any, *arguments: Any, **keywords: Any) -> Any:
        results = self.__dict__.setdefault("_kept_results", {})
        key = (method.__qualname__, context(), proof_required(), arguments, tuple(keywords.items()))
        if key not in results:
            results[key] = method(self, *arguments, **keywords)
        return results[key]

    return cast(Method, keeping)


class Parametric(MarksOrigins):
    """A subclass checks its arguments, then passes their exact forms on by keyword; they become attributes.

    The exact forms must be valid arguments in turn: expressions, Rates, immutable matrices, other Parametrics, plain
    options, or tuples of these. Equality, pickling and `subs` follow from them.
    """

    _variable_arguments: ClassVar[tuple[str, ...]] = ()  # those in which s, t, z or n may stand

    def __init__(self, **parameters: Any) -> None:
        if same := namesakes(_free_symbols(tuple(parameters.values()))):
            parameters = {name: _substituted(value, same) for name, value in parameters.items()}
        self._given, carried = parameters, []

        def plain(expression: sp.Basic) -> sp.Basic:
            expression, conditions = unguarded(expression)
            carried.extend(conditions)
            return expression

        parameters = {name: _mapped(value, plain) for name, value in parameters.items()}
        self.__dict__.update(parameters)  # a property of the same name, such as `rho`, still comes first
        self._parameters = parameters
        free: set[sp.Symbol] = set()
        for name, value in parameters.items():
            symbols = _free_symbols(value)
            reserved = sorted({x.name for x in symbols} & {x.name for x in VARIABLES})
            nested = all(isinstance(leaf, Parametric) for leaf in _leaves(value))
            if reserved and name not in self._variable_arguments and not nested:
                raise ModelError(f"{name}: the symbol {reserved[0]} is a variable of the results; use another name")
            free |= symbols
        self._free_symbols = frozenset(free)
        inner = [leaf for leaf in _leaves(tuple(parameters.values())) if isinstance(leaf, Parametric | Rates)]
        inherited = [c for x in inner for c in (x.conditions() if isinstance(x, Rates) else x._open_conditions)]
        conditions = still_open([*carried, *inherited, *self._conditions()])
        edges = [x.margin for x in conditions if x.or_zero] + (list(self._entries()) if free else [])
        branches = (general_position(x) for x in edges if x.free_symbols and not x.has(Defined, *VARIABLES))
        self._open_conditions: tuple[Condition, ...] = tuple(dict.fromkeys([*conditions, *branches]))

    def _conditions(self) -> Iterable[Condition]:
        """What the parameters must keep to. Each is checked when built, or when `subs` decides it."""
        return ()

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The constructor's arguments, exact.

        >>> dict(sq.Exponential(2).parameters)
        {'rate': 2}
        """
        return MappingProxyType(self._parameters)

    @property
    def free_symbols(self) -> frozenset[sp.Symbol]:
        """The symbols that `subs` can give values to.

        >>> mu = sp.Symbol("mu", positive=True)
        >>> sq.BatchQueue(1, mu).free_symbols
        frozenset({mu})
        """
        return self._free_symbols

    @property
    def approximation(self) -> str | None:
        """Why the results are not exact, or None where they are. Anything built on an approximation is one too.

        >>> sq.GIG1(sq.Exponential(1), sq.Exponential(2)).approximation is None
        True
        """
        return next(filter(None, (part.approximation for part in self._inner_values())), None)

    def subs(self, *values: Any, **by_name: Number) -> Self:
        """A copy with values for symbols, given as `subs(x, 1)`, `subs({x: 1})` or `subs(x=1)`.

        >>> mu = sp.Symbol("mu", positive=True)
        >>> sq.Exponential(mu).subs(mu=2)
        Exponential(rate=2)
        """
        assignment = read_assignment(self._symbols(), values, by_name)
        if not assignment:
            return self
        if "_origin" in self.__dict__ and leaves_a_branch(self._open_conditions, assignment):
            return self.__dict__["_origin"](assignment)
        return type(self)(**{name: _substituted(value, assignment) for name, value in self._given.items()})

    def _entries(self) -> Iterator[sp.Expr]:
        """The single numbers and expressions among the parameters."""
        for leaf in _leaves(tuple(self._parameters.values())):
            if isinstance(leaf, Rates | sp.MatrixBase):
                yield from leaf.expressions() if isinstance(leaf, Rates) else leaf.values()
            elif isinstance(leaf, sp.Expr):
                yield leaf

    def _whole_content(self) -> tuple[Any, ...]:
        """All that tells it from another of its class."""
        return tuple(self._parameters.items())

    def _inner_values(self) -> list[Parametric]:
        """The laws and models among the parameters."""
        return [leaf for leaf in _leaves(tuple(self._parameters.values())) if isinstance(leaf, Parametric)]

    def _symbols(self) -> frozenset[sp.Symbol]:
        """The free symbols, and those that only a condition holds."""
        return self.free_symbols | (parameters_of(*(x.margin for x in self._open_conditions)) - set(VARIABLES))

    def _set_origin(self, origin: Origin) -> None:
        has_branches = any(isinstance(condition, Branch) for condition in self._open_conditions)
        # A part of the owner, such as its service, takes values by itself.
        if has_branches and not any(part is self for part in origin.owner._inner_values()):
            self.__dict__.setdefault("_origin", origin)

    def _quantity_named(self, name: str) -> Formula | None:
        """The result of that name, such as rho, of this object or of the model that it comes from."""
        if not name.startswith("_") and isinstance(getattr(type(self), name, None), property):
            with contextlib.suppress(NoClosedFormError):
                if isinstance(result := getattr(self, name), Formula):
                    return result
        return next(
            (result for part in self._inner_values() if (result := part._quantity_named(name)) is not None), None
        )

    def _require_numbers(self) -> None:
        require_numbers(self.free_symbols, f"this {type(self).__name__}")

    def _formula(self, expr: Any, name: sp.Basic | None = None, steps: Iterable[Step] = ()) -> Formula:
        """A result, with this object's conditions and notation. One that has its name is in its simplest form."""
        formula = Formula(
            expr,
            name,
            steps,
            conditions=self._open_conditions,
            approximation=self.approximation,
            source=self,
        )
        return formula if name is None else formula._in_simplest_form()

    def _identity(self) -> tuple[Any, ...]:
        return type(self), tuple(self._given.items())

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Parametric) and self._identity() == other._identity())

    @derived
    def __hash__(self) -> int:
        return hash(self._identity())

    def __reduce__(self) -> tuple[Any, ...]:
        return by_name(_rebuilt, type(self), self._given)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_") or name in self.__dict__:
            raise AttributeError(f"a {type(self).__name__} cannot be changed; build another, or use subs")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; build another, or use subs")

    def _stated(self) -> dict[str, Any]:
        return {name: _written(value) for name, value in self._parameters.items() if value is not None}

    def __repr__(self) -> str:
        return self._as_call() + (f"  # an approximation: {self.approximation}" if self.approximation else "")

    def _as_call(self) -> str:
        """The call that gives this object."""
        arguments = ", ".join(f"{name}={_text(value)}" for name, value in self._stated().items())
        return f"{type(self).__name__}({arguments})"

    def _phrase(self) -> Phrase:
        pieces = [x for name, value in self._stated().items() for x in (", ", f"{name} = ", *_phrase(value))]
        return [f"{type(self).__name__}(", *pieces[1:], ")"]

    def latex(self, environment: str | None = None, width: float = TEXT_WIDTH) -> str:
        r"""A statement of the parameters, as LaTeX mathematics. The arguments are those of `Formula.latex`.

        >>> print(sq.Exponential(2).latex())
        \text{Exponential(rate = }2\text{)}
        """
        phrase = self._phrase()
        defined = definitions_in(*(piece for piece in phrase if isinstance(piece, sp.Basic)))
        layout = Layout(spelled_out(self.free_symbols), {symbol.name for symbol in self.free_symbols}, width)
        lines = layout.lines(phrase, [x.definition.describe(x) for x in defined if x.definition.printed])
        if self.approximation:
            lines += layout.lines([f"(an approximation: {self.approximation})"])
        return enclosed(lines, environment)

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex(width=1.4 * TEXT_WIDTH)}\n$$"


def _rebuilt(kind: type[Parametric], parameters: dict[str, Any]) -> Parametric:
    return kind(**parameters)


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        for item in value:
            yield from _leaves(item)
    else:
        yield value


def _free_symbols(value: Any) -> frozenset[sp.Symbol]:
    found: set[sp.Symbol] = set()
    for leaf in _leaves(value):
        if isinstance(leaf, Parametric):
            found |= leaf.free_symbols
        elif isinstance(leaf, Rates | sp.Basic):
            found |= parameters_of(*leaf.expressions()) if isinstance(leaf, Rates) else parameters_of(leaf)
    return frozenset(found)


def _mapped(value: Any, change: Callable[[sp.Basic], sp.Basic]) -> Any:
    """The parameter with each expression changed. Laws and models inside it stay."""
    if isinstance(value, tuple):
        return tuple(_mapped(item, change) for item in value)
    if isinstance(value, Rates):
        return value.map(change)
    return change(value) if isinstance(value, sp.Basic) else value


def _substituted(value: Any, assignment: dict[sp.Symbol, sp.Expr]) -> Any:
    if isinstance(value, tuple):
        return tuple(_substituted(item, assignment) for item in value)
    if isinstance(value, Parametric):
        return value.subs(assignment)
    return _mapped(value, lambda expression: substitute(expression, assignment))


def _written(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_written(item) for item in value]
    return value.written() if isinstance(value, Rates) else value


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, Parametric):
        return value._as_call()
    return text(value) if isinstance(value, sp.Basic | dict) else repr(value)


def _phrase(value: Any) -> Phrase:
    if isinstance(value, Parametric):
        return value._phrase()
    if isinstance(value, dict):
        return ["[", *[x for size, rate in value.items() for x in (", ", f"size {size}: ", rate)][1:], "]"]
    if isinstance(value, list):
        return ["[", *[x for item in value for x in (", ", *_phrase(item))][1:], "]"]
    return [value if isinstance(value, sp.Basic) else str(value)]
