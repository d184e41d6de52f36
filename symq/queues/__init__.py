"""The front door: models that are stated as a textbook states them, and choose their own theory."""

from symq.queues.priority import PriorityQueue
from symq.queues.queue import Queue

__all__ = ["PriorityQueue", "Queue"]
