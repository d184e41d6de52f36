"""The checkers of this theory, by model."""

from symq.batch import BatchQueue
from symq.checks.batch.queue_claims import QueueChecker

CHECKERS = {BatchQueue: QueueChecker}
