"""Exact rates and loads, which shrink towards small whole numbers and simple fractions."""

from __future__ import annotations

from fractions import Fraction

from hypothesis import strategies as st

from symq.errors import ModelError


def rates(largest: int = 9) -> st.SearchStrategy[Fraction]:
    """Positive rates, from 1/4 to `largest`.

    >>> from hypothesis import given
    >>> @given(rates())
    ... def test(rate):
    ...     assert rate > 0
    >>> test()
    """
    return st.builds(Fraction, st.integers(1, largest), st.integers(1, 4))


def loads(max_load: float = 0.9) -> st.SearchStrategy[Fraction]:
    """Loads in twentieths of `max_load`, which must be below 1.

    >>> from hypothesis import given
    >>> @given(loads())
    ... def test(load):
    ...     assert 0 < load < 1
    >>> test()
    """
    if not 0 < max_load < 1:
        raise ModelError(f"max_load must lie between 0 and 1, but is {max_load}")
    return st.integers(1, 20).map(lambda k: Fraction(str(max_load)) * k / 20)


def batch_rates(max_size: int = 4) -> st.SearchStrategy[list[Fraction]]:
    """Rates of the sizes 1, 2, …, with gaps. The last is positive.

    >>> from hypothesis import given
    >>> @given(batch_rates())
    ... def test(sizes):
    ...     assert sizes[-1] > 0
    >>> test()
    """
    smaller = st.lists(st.just(Fraction(0)) | rates(), max_size=max_size - 1)
    return st.builds(lambda first, last: [*first, last], smaller, rates())


def task_rate(by_size: list[Fraction]) -> Fraction:
    """Tasks a unit of time."""
    return sum((size * rate for size, rate in enumerate(by_size, 1)), start=Fraction(0))
