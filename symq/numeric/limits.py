"""Size limits, which turn a request that would exhaust time or memory into an immediate error."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import MappingProxyType

from symq.errors import LimitError, ModelError

DEFAULTS: Mapping[str, int] = MappingProxyType(
    {
        "dps": 10_000,  # digits in a result
        "extra_digits": 20_000,  # working digits beyond those, spent on cancellation
        "exponent": 100_000,  # the power of ten in a number given as text
        "batch_size": 256,
        "order": 2_000,  # of a moment, a series, or a rational transform
        "phases": 1_000,  # rows of a matrix that the user gives
        "delays": 2_000,  # terms in an expansion in powers of a delay
        "terms": 2_000_000,  # terms in a numeric series
        "states": 2_000_000,  # states of a truncated chain
        "tasks": 50_000_000,  # in a simulation
        "formula_terms": 20_000,  # terms in one polynomial of a symbolic derivation
    }
)

_current: ContextVar[Mapping[str, int]] = ContextVar("symq_limits", default=DEFAULTS)


@contextmanager
def limits(**sizes: int) -> Iterator[Mapping[str, int]]:
    """Change size limits inside a `with` block, for this thread only. Yields the limits in force.

    >>> with sq.limits(batch_size=1000) as in_force:
    ...     in_force["batch_size"]
    1000
    """
    for name, size in sizes.items():
        if name not in DEFAULTS:
            raise ModelError(f"there is no limit {name!r}; the limits are {', '.join(DEFAULTS)}")
        if isinstance(size, bool) or not isinstance(size, int) or size < 1:
            raise ModelError(f"the limit {name} must be a positive whole number, but is {size!r}")
    token = _current.set(MappingProxyType({**_current.get(), **sizes}))
    try:
        yield _current.get()
    finally:
        _current.reset(token)


def limit(name: str) -> int:
    """The limit in force."""
    return _current.get()[name]


def check_limit(name: str, size: int, what: str) -> None:
    """Refuse `size` if it is past the named limit. `what` opens the message, as in "a batch size of 300"."""
    if size > limit(name):
        raise LimitError(
            f"{what} is past the limit {name} = {limit(name)}; "
            f"lift it with `with symq.limits({name}=...)`, or --limit {name}=... in the command"
        )
