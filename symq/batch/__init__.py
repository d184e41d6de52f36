"""Batch queues with a geometric queue length, their networks, and sojourn times through a tandem pair."""

from symq.batch.condition import GeometricCondition
from symq.batch.queue import BatchQueue

__all__ = ["BatchQueue", "GeometricCondition"]
