"""The errors that symq raises."""

from __future__ import annotations

__all__ = ["LimitError", "ModelError", "NoClosedFormError", "PrecisionError", "SymqError", "UnstableError"]


class SymqError(Exception):
    """The base of every error that symq raises.

    >>> issubclass(sq.PrecisionError, sq.SymqError)
    True
    """


class ModelError(SymqError, ValueError):
    """Input that describes no model, law or query. The message names the argument and the entry.

    >>> sq.Exponential(-1)
    Traceback (most recent call last):
    symq.errors.ModelError: rate must be positive, but is -1
    """


class UnstableError(ModelError):
    """A queue with no equilibrium. `load` is the offered load, which is at least 1.

    >>> sq.BatchQueue(3, 2)
    Traceback (most recent call last):
    symq.errors.UnstableError: arrivals: the queue is unstable: its load is 1.5, and must be below 1
    """

    def __init__(self, message: str, load: float | None = None) -> None:
        super().__init__(message)
        self.load = load


class PrecisionError(SymqError):
    """The digits asked for could not be reached. `digits` is how many could.

    >>> import mpmath
    >>> sq.invert(lambda s: mpmath.exp(-s) / s, 1, dps=30)  # at a jump hidden in a function
    Traceback (most recent call last):
    symq.errors.PrecisionError: ...
    """

    def __init__(self, message: str, digits: int = 0) -> None:
        super().__init__(message)
        self.digits = digits


class NoClosedFormError(SymqError):
    """A formula was asked for where symq knows none. The numeric query still works.

    >>> sq.from_lst(sp.exp(1 - sp.sqrt(1 + 2 * sq.s))).symbolic.pdf()
    Traceback (most recent call last):
    symq.errors.NoClosedFormError: ...
    """


class LimitError(SymqError):
    """A request past one of the size limits. The message says how `limits` lifts it.

    >>> sq.BatchQueue({10**9: 1}, 2)
    Traceback (most recent call last):
    symq.errors.LimitError: arrivals: a batch size of 1000000000 is past the limit batch_size = 256; ...
    """
