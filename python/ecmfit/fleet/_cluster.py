"""Running one task for each log on Dask, through the deaths of workers."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from distributed import Client, KilledWorker, LocalCluster, as_completed

from .._errors import InputError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def check_workers(scheduler: str | Client | None, workers: int | None) -> None:
    if workers is not None and (workers < 1 or scheduler is not None):
        raise InputError("workers must be 1 or more, and is only for the local cluster, with no scheduler")


@contextlib.contextmanager
def connected(scheduler: str | Client | None, workers: int | None) -> Iterator[Client]:
    if isinstance(scheduler, Client):
        yield scheduler
        return
    with contextlib.ExitStack() as stack:
        local = {"n_workers": workers, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        cluster = scheduler or stack.enter_context(LocalCluster(**local))
        yield stack.enter_context(Client(cluster, set_as_default=False))


def _run_together(
    client: Client, task: Callable[[Item, Any], Outcome], items: Sequence[Item], job: Any
) -> list[Outcome | None]:
    futures = client.map(task, items, job=job, pure=False)
    places = {future: place for place, future in enumerate(futures)}
    outcomes: list[Outcome | None] = [None] * len(items)
    for future in as_completed(futures, loop=client.loop):
        with contextlib.suppress(KilledWorker):
            outcomes[places[future]] = future.result()
    return outcomes


def run_each(
    client: Client, task: Callable[[Item, Any], Outcome], items: Sequence[Item], job: Any
) -> list[Outcome | None]:
    """The outcome of `task(item, job=job)` for each item, or `None` if it kills its workers."""
    outcomes = _run_together(client, task, items, job)
    # Dask counts a worker's death against every task that waited there, so each of those gets a try alone.
    for place, item in enumerate(items):
        if outcomes[place] is None:
            (outcomes[place],) = _run_together(client, task, [item], job)
    return outcomes
