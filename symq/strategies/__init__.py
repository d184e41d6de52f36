from symq.strategies.batch import batch_queues
from symq.strategies.networks import (
    birth_death_queues,
    closed_networks,
    g_queues,
    g_tandems,
    markov_chains,
    open_networks,
    overtake_free_paths,
    processor_sharing_queues,
)
from symq.strategies.numbers import batch_rates, loads, rates
from symq.strategies.qbd import batch_qbds, independent_qbds
from symq.strategies.queues import priority_queues, queues
from symq.strategies.renewal import gig1_queues, laws, rational_laws, series
from symq.strategies.tandem import batch_networks, batch_tandems
from symq.strategies.transient import lattice_queues, transient_queues

__all__ = [
    "batch_networks",
    "batch_qbds",
    "batch_queues",
    "batch_rates",
    "batch_tandems",
    "birth_death_queues",
    "closed_networks",
    "g_queues",
    "g_tandems",
    "gig1_queues",
    "independent_qbds",
    "lattice_queues",
    "laws",
    "loads",
    "markov_chains",
    "open_networks",
    "overtake_free_paths",
    "priority_queues",
    "processor_sharing_queues",
    "queues",
    "rates",
    "rational_laws",
    "series",
    "transient_queues",
]
