"""Hypothesis strategies for stable models, to test conjectures and code against. They need `symq[strategies]`.

>>> from hypothesis import given
>>> from symq.strategies import batch_queues
>>> @given(batch_queues())
... def rho_is_a_probability(queue):
...     assert 0 < float(queue.rho) < 1
>>> rho_is_a_probability()
"""

try:
    import hypothesis  # noqa: F401
except ImportError as missing:
    raise ImportError("symq.strategies needs Hypothesis: install symq with its extra [strategies]") from missing

from symq.strategies.batch import batch_queues
from symq.strategies.numbers import batch_rates, loads, rates

__all__ = ["batch_queues", "batch_rates", "loads", "rates"]
