"""Laws with a given mean, and stable GI/G/1 queues and series built from them."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from hypothesis import strategies as st

from symq.laws.continuous import ContinuousLaw
from symq.laws.families import Deterministic, Erlang, Gamma, Uniform
from symq.laws.phase_type import Coxian, Hyperexponential
from symq.numeric.exact import exact, option
from symq.numeric.kinds import Number
from symq.renewal import GIG1, Series
from symq.strategies.numbers import loads, rates


@st.composite
def rational_laws(draw: st.DrawFn, mean: Number = 1, max_phases: int = 3) -> ContinuousLaw:
    """An Erlang, Coxian or hyperexponential law with this mean. Its rates may repeat, and its phases be too many.

    >>> from hypothesis import given
    >>> @given(rational_laws())
    ... def test(law):
    ...     assert law.mean() == 1
    >>> test()
    """
    size, phases = exact(mean, "mean"), draw(st.integers(1, max_phases))
    family = draw(st.sampled_from([Erlang, Coxian, Hyperexponential]))
    if family is Erlang:
        return Erlang(phases, phases / size)
    speeds = draw(st.lists(rates(), min_size=phases, max_size=phases))
    shares = draw(st.lists(st.integers(1, 4), min_size=phases, max_size=phases))

    def scaled(factor: Any) -> ContinuousLaw:
        if family is Coxian:
            return Coxian([factor * x for x in speeds], [Fraction(share, 4) for share in shares[1:]])
        return Hyperexponential([Fraction(share, sum(shares)) for share in shares], [factor * x for x in speeds])

    return scaled(scaled(1).symbolic.mean().expr / size)


def laws(mean: Number = 1, max_phases: int = 3) -> st.SearchStrategy[ContinuousLaw]:
    """A law with this mean: one of `rational_laws`, or a deterministic, uniform or Gamma one.

    >>> from hypothesis import given
    >>> @given(laws())
    ... def test(law):
    ...     assert law.mean() == 1
    >>> test()
    """
    size = exact(mean, "mean")
    uniform = st.integers(1, 4).map(lambda k: Uniform(size * (4 - k) / 4, size * (4 + k) / 4))
    gamma = st.integers(0, 3).map(lambda k: Gamma(Fraction(2 * k + 1, 2), (2 * k + 1) / (2 * size)))
    return st.one_of(rational_laws(mean, max_phases), st.just(Deterministic(mean)), uniform, gamma)


@st.composite
def gig1_queues(draw: st.DrawFn, rational: str = "either", max_phases: int = 3, max_load: float = 0.9) -> GIG1:
    """A `GIG1` with a rational transform on "both" sides, for the "arrival", for the "service", or on "either" side.

    >>> from hypothesis import given
    >>> @given(gig1_queues())
    ... def test(model):
    ...     assert model.sojourn().mean() > model.waiting().mean()
    >>> test()
    """
    side = option(rational, "rational", ["both", "arrival", "service", "either"])
    side = draw(st.sampled_from(["arrival", "service"])) if side == "either" else side
    arrival = (laws if side == "service" else rational_laws)(1, max_phases)
    service = (laws if side == "arrival" else rational_laws)(draw(loads(max_load)), max_phases)
    return GIG1(draw(arrival), draw(service))


@st.composite
def series(draw: st.DrawFn, max_stations: int = 3, max_phases: int = 3, max_load: float = 0.9) -> Series:
    """A `Series` of rational laws.

    >>> from hypothesis import given
    >>> @given(series())
    ... def test(model):
    ...     assert model.stations[0].approximation is None
    >>> test()
    """
    means = draw(st.lists(loads(max_load), min_size=1, max_size=max_stations))
    return Series(draw(rational_laws(1, max_phases)), [draw(rational_laws(mean, max_phases)) for mean in means])
