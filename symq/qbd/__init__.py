"""QBD queues with matrix-geometric batches, after Horváth (2016)."""

from symq.qbd.queue import BatchQBD
from symq.qbd.results import AgeProcess, Matrices, Representation

__all__ = ["AgeProcess", "BatchQBD", "Matrices", "Representation"]
