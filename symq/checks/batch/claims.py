"""The checkers of this theory, by model."""

from symq.batch import BatchNetwork, BatchQueue, BatchTandem
from symq.checks.batch.network_claims import NetworkChecker
from symq.checks.batch.queue_claims import QueueChecker
from symq.checks.batch.tandem_claims import TandemChecker

CHECKERS = {BatchQueue: QueueChecker, BatchNetwork: NetworkChecker, BatchTandem: TandemChecker}
