"""The thesis's formulas for batch queues."""

from symq.checks.batch.queue_catalogue import ENTRIES as QUEUE_ENTRIES
from symq.checks.batch.tandem_catalogue import ENTRIES as TANDEM_ENTRIES

ENTRIES = [*QUEUE_ENTRIES, *TANDEM_ENTRIES]
