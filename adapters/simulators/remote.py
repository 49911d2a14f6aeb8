"""A simulator on a cluster's worker, which opens it anew: an FMU or a loaded file cannot be sent."""

from __future__ import annotations

import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from trajcert.adapters.simulators.backend import Backend, Keep, Run
from trajcert.adapters.workers.origin import Origin
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError, TrajcertError


@dataclass(frozen=True)
class Recipe:
    origin: Origin
    model: bytes  # a pickled function that opens it
    identity: str | None
    token: str  # new for each command, so that a worker never reuses what an earlier one loaded


@dataclass(frozen=True)
class Reply:
    runs: list[Run]  # those that were finished, even if an error followed
    error: str | None = None
    last_failure: str = ""


def remote_run(recipe: Recipe, seconds: float, task: tuple[Array, Array, float]) -> Reply:
    return _serve(recipe, lambda backend, keep: backend.run(*task, time.monotonic() + seconds, keep))


def remote_sample(recipe: Recipe, seconds: float, task: tuple[Array, Array]) -> Reply:
    def sample(backend: Backend, keep: Keep) -> None:
        keep([Run(task[1], x) for x in backend.sample(*task, time.monotonic() + seconds)])

    return _serve(recipe, sample)


def _serve(recipe: Recipe, work: Callable[[Backend, Keep], None]) -> Reply:
    runs: list[Run] = []
    try:
        with recipe.origin.entered():
            work(backend := _backend(recipe), runs.extend)
    except TrajcertError as error:
        return Reply(runs, str(error))
    return Reply(runs, None, backend.last_failure)


@lru_cache(maxsize=2)
def _backend(recipe: Recipe) -> Backend:
    backend: Backend = pickle.loads(recipe.model)()
    if backend.identity != recipe.identity:
        raise InputError(
            f"{backend.label} is not the same on a worker as here. "
            "Give all workers the same files, and do not edit them during the command."
        )
    return backend
