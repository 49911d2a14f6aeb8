"""Worker processes on this machine. loky starts them afresh, without importing the caller's script."""

from __future__ import annotations

import math
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import TypeVar

from joblib import cpu_count
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor, process_executor

from trajcert.adapters.workers.origin import WORKER_DIED, Lost

Item = TypeVar("Item")
Result = TypeVar("Result")

_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "MKL_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "POLARS_MAX_THREADS",
    ),
    "1",
)


def spread(
    work: Callable[[Item], Result], items: Sequence[Item], workers: int | None
) -> Generator[tuple[int, Result | Lost], None, None]:
    """Each item's place and result, as they finish. Closing this stops the workers."""
    waiting = deque(enumerate(items))
    # A pool per worker: a death fails all that its pool holds, and that is then only the item at fault.
    pools = [_pool() for _ in range(min(workers or cpu_count(), len(items)))]
    idle = list(range(len(pools)))
    running: dict[Future[Result], tuple[int, int]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                slot, (place, item) = idle.pop(), waiting.popleft()
                try:
                    future = pools[slot].submit(work, item)
                except BrokenProcessPool:
                    pools[slot].shutdown(kill_workers=True)
                    pools[slot] = _pool()
                    future = pools[slot].submit(work, item)
                running[future] = slot, place
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                slot, place = running.pop(future)
                idle.append(slot)
                if (error := future.exception()) is None:
                    yield place, future.result()
                else:
                    yield place, Lost(WORKER_DIED if isinstance(error, BrokenProcessPool) else repr(error))
    finally:
        busy = {slot for slot, _ in running.values()}
        # Side by side, since an interpreter that has loaded torch takes a while to exit.
        stops = [threading.Thread(target=p.shutdown, args=(True, k in busy)) for k, p in enumerate(pools)]
        for stop in stops:
            stop.start()
        for stop in stops:
            stop.join()


def _pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, initializer=_prepare_worker, initargs=(os.getpid(),), env=_ONE_THREAD)


def _prepare_worker(parent: int) -> None:
    os.dup2(2, 1)  # what a simulator prints must not end up in the caller's JSON
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is the caller's to handle
    # loky would take a late import of torch for a leak, and replace the worker that has just paid for it.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A caller that is killed cannot stop its workers."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
