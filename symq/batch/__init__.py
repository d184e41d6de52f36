"""Batch queues with a geometric queue length, their networks, and sojourn times through a tandem pair."""

from symq.batch.condition import GeometricCondition
from symq.batch.general_queue import GeometricQueue
from symq.batch.network import BatchNetwork
from symq.batch.queue import BatchQueue
from symq.batch.tandem import BatchTandem

__all__ = ["BatchNetwork", "BatchQueue", "BatchTandem", "GeometricCondition", "GeometricQueue"]
