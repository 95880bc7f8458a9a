"""The threads that share the front end's work, when a block holds enough of it."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from streamsense.onebit.second_process import usable_cores

_MOST_THREADS = 4  # with more, the one thread that decides could not keep up

Result = TypeVar("Result")


def usable_threads() -> int:
    """Give how many threads may work at once, the caller's included: one for each core that it may run on."""
    return min(usable_cores(), _MOST_THREADS)


def share_out(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """Do the jobs at once, and give their results in order. The caller does the first, and any that no thread began."""
    first, *others = jobs
    futures = [_pool().submit(job) for job in others]
    try:
        results = [first()]
        for job, future in zip(others, futures, strict=True):
            results.append(job() if future.cancel() else future.result())
    except BaseException:
        wait([future for future in futures if not future.cancel()])  # they read memory that is only lent
        raise
    return results


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_THREADS - 1, thread_name_prefix="filter")


os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of its parent's threads
