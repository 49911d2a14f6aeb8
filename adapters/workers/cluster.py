"""The workers of a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from trajcert.adapters.extras import missing_extra
from trajcert.adapters.workers.origin import WORKER_DIED, Lost
from trajcert.core.errors import InputError

if TYPE_CHECKING:
    from distributed import Client, Future

Item = TypeVar("Item")
Result = TypeVar("Result")


@contextmanager
def connected(address: str) -> Iterator[Client]:
    """Leaving this cancels the work that has not begun."""
    # Given no address, Dask would take one from its configuration, or start a cluster.
    if not (isinstance(address, str) and address.strip()):
        raise InputError(f"--scheduler is {address!r}. Give a Dask scheduler's address: tcp://HOST:PORT.")
    try:
        from distributed import Client
    except ImportError as error:
        raise missing_extra("distributed", "dask", "--scheduler") from error
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address}: cannot connect ({error}). Give a running scheduler's tcp://HOST:PORT."
        ) from error
    try:
        yield client
    finally:
        client.close()


def check_reachable(address: str) -> None:
    with connected(address) as client:
        try:
            client.run(_import_trajcert())
        except ImportError as error:
            raise InputError(
                f"--scheduler {address}: a worker cannot load trajcert ({error}). Install it on every worker."
            ) from error


def _import_trajcert() -> Callable[[], None]:
    def probe() -> None:  # local, so that it travels by value to a worker that may lack this module
        __import__("trajcert")

    return probe


def result_of(future: Future) -> Any:
    """The result, or `Lost` in its place."""
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return Lost(WORKER_DIED)
    except (CancelledError, OSError) as error:
        return Lost(f"The cluster dropped the work ({error}). Check that its scheduler is running.")
    except Exception as error:  # noqa: BLE001 (such as a worker's failure to unpickle)
        return Lost(f"A worker raised {error!r}.")


def spread(
    work: Callable[[Item], Result], items: Sequence[Item], address: str
) -> Generator[tuple[int, Result | Lost], None, None]:
    """Each item's place and result, as they finish. Dask moves the items of a dead worker to another."""
    from distributed import as_completed

    with connected(address) as client:
        futures = client.map(work, items, pure=False)
        places = {future: place for place, future in enumerate(futures)}
        suspects = []
        for future in as_completed(futures, loop=client.loop):
            if (result := result_of(future)) == Lost(WORKER_DIED):
                suspects.append(places[future])
            else:
                yield places[future], result
            future.release()  # or Dask would run it again when the worker that holds its result dies
        # Dask blames a death on all that the worker had in its queue, so each gets a trial of its own.
        for place in suspects:
            yield place, result_of(client.submit(work, items[place], pure=False))
