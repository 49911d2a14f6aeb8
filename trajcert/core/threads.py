"""Use all cores by running whole batches side by side, each on one thread.

The operations here are small. Splitting each across threads gains little, and on a busy machine the
threads' spinning makes it tens of times slower.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import torch
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

# Threads take turns at the interpreter between operations, so more than this many only queue up.
_MOST_WORKERS = 4
_workers = ContextVar("workers", default=1)


@contextmanager
def batch_threads() -> Iterator[None]:
    """Within this, `side_by_side` uses the threads that torch would have; torch and BLAS use one."""
    threads = torch.get_num_threads()
    token = _workers.set(max(_workers.get(), min(threads, _MOST_WORKERS)))
    try:
        with threadpool_limits(1):
            torch.set_num_threads(1)
            yield
    finally:
        torch.set_num_threads(threads)
        _workers.reset(token)


def workers() -> int:
    return _workers.get()


def side_by_side(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    items = list(items)
    if min(workers(), len(items)) <= 1:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(workers(), initializer=torch.set_num_threads, initargs=(1,))
    try:
        return list(pool.map(torch.inference_mode()(work), items))
    finally:
        pool.shutdown(cancel_futures=True)
