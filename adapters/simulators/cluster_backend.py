"""Any simulator, with its runs spread over a Dask cluster."""

from __future__ import annotations

import math
import pickle
import time
import uuid
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from trajcert.adapters.simulators.backend import Backend, Keep
from trajcert.adapters.simulators.remote import Recipe, Reply, remote_run, remote_sample
from trajcert.adapters.workers.cluster import check_reachable, connected, result_of
from trajcert.adapters.workers.origin import Lost, Origin
from trajcert.core.arrays import Array, batches
from trajcert.core.errors import InputError

_TASKS_AT_ONCE = 4096
_TASKS_PER_SAMPLE = 64  # samples are not saved, so larger tasks put nothing at risk


class ClusterBackend(Backend):
    """Runs are handed on in the order asked, whichever finishes first: results depend on that order."""

    def __init__(self, address: str, reopen: Callable[[], Backend], local: Backend) -> None:
        check_reachable(address)
        import cloudpickle

        self.label, self.identity, self.exact = local.label, local.identity, local.exact
        self._address, self._per_task = address, local.batch or 1
        self.batch = self._per_task * _TASKS_AT_ONCE
        try:
            model = cloudpickle.dumps(reopen)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"{self.label} cannot be sent to the workers ({error}). Give it as FILE.py:NAME."
            ) from error
        self._recipe = Recipe(Origin.at(Path.cwd()), model, local.identity, uuid.uuid4().hex)

    def run(self, starts: Array, durations: Array, dt: float, deadline: float, keep: Keep) -> None:
        tasks = [(starts[rows], durations[rows], dt) for rows in batches(len(starts), self._per_task)]

        def save(replies: dict[int, Reply]) -> None:
            keep([run for reply in replies.values() for run in reply.runs])

        self._gather(remote_run, tasks, deadline, save)

    def sample(self, starts: Array, times: Array, deadline: float) -> Array:
        if not self.exact:
            return super().sample(starts, times, deadline)
        parts = list(batches(len(starts), max(self._per_task, math.ceil(len(starts) / _TASKS_PER_SAMPLE))))
        x = np.full((len(starts), len(times), starts.shape[1]), np.nan)

        def fill(replies: dict[int, Reply]) -> None:
            for place, reply in replies.items():
                if reply.error is None:
                    x[parts[place]] = [run.x for run in reply.runs]

        self._gather(remote_sample, [(starts[rows], times) for rows in parts], deadline, fill)
        return x

    def _gather(
        self, call: Callable[..., Reply], tasks: list[Any], deadline: float, take: Callable[..., None]
    ) -> None:
        early: dict[int, Reply] = {}
        turn = 0
        try:
            with closing(self._arrivals(call, tasks, deadline)) as arrivals:
                for replies in arrivals:
                    early |= replies
                    due = {}
                    while turn in early:
                        due[turn] = early.pop(turn)
                        turn += 1
                    take(due)
                    for reply in replies.values():
                        self.last_failure = reply.last_failure or self.last_failure
                        if reply.error is not None:
                            raise InputError(reply.error)
        finally:
            take(dict(sorted(early.items())))  # finished runs are too dear to drop for being out of turn

    def _arrivals(
        self, call: Callable[..., Reply], tasks: list[Any], deadline: float
    ) -> Generator[dict[int, Reply], None, None]:
        from distributed import as_completed

        with connected(self._address) as client, suppress(TimeoutError):
            left = deadline - time.monotonic()
            futures = client.map(partial(call, self._recipe, left), tasks, pure=False)
            places = {future: place for place, future in enumerate(futures)}
            arriving = as_completed(futures, client.loop, timeout=None if math.isinf(left) else max(left, 0))
            for finished in arriving.batches():
                replies = {places[future]: self._reply(result_of(future)) for future in finished}
                for future in finished:
                    future.release()  # or Dask would repeat it should its worker die
                yield replies

    def _reply(self, result: Reply | Lost) -> Reply:
        return Reply([], f"{self.label}: {result.reason}") if isinstance(result, Lost) else result
