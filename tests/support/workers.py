"""Two workers of a cluster in one process, which a test drives step by step."""

from contextlib import contextmanager

from strainwatch.cluster.worker import Worker
from strainwatch.pipeline.warm_up import compile_kernels
from strainwatch.store.database import Database, locate


@contextmanager
def two_workers(postgres_url, folder):
    """Yield two workers, of which the first holds every shard and the second none."""
    # Compiling within a transaction could outlast a worker's time limit.
    compile_kernels()
    url = locate(postgres_url, folder)
    with (
        Database(url, exclusive=True, cluster=True) as one,
        Database(url, exclusive=True, cluster=True) as other,
    ):
        first, second = Worker(one), Worker(other)
        first.join()
        second.join()
        first.balance()
        yield first, second
