"""The thesis's formulas for batch queues."""

from symq.checks.batch.queue_catalogue import ENTRIES as QUEUE_ENTRIES

ENTRIES = [*QUEUE_ENTRIES]
