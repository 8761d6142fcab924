"""Running tasks on the Dask cluster that joblib has been told to use.

joblib's own backend waits for ever on a task that Dask reports as failed, and leaves the workers
busy after Ctrl-C. So the tasks go to its client directly.
"""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, TypeVar
from uuid import uuid4

T = TypeVar("T")

TASKS_PER_WORKER = 3  # sent ahead; more keep the workers busier, and take more memory
WAIT_SECONDS = 0.005

_stopped: set[str] = set()  # on a worker: the calls that have been given up


class _StopSignal(threading.Event):
    """Dask cannot stop a task that has begun, so tasks look at this between slices of work."""

    def __init__(self, call: str) -> None:
        super().__init__()
        self.call = call

    def is_set(self) -> bool:
        return self.call in _stopped


def _stop(call: str) -> None:
    _stopped.add(call)


def _run(task: Callable[[threading.Event], T], call: str) -> T:
    return task(_StopSignal(call))


def is_dask(backend: Any) -> bool:
    return any(kind.__name__ == "DaskDistributedBackend" for kind in type(backend).__mro__)


def map_on_cluster(
    backend: Any, tasks: Iterable[Callable[[threading.Event], T]], workers: int
) -> Iterator[T]:
    """Yield the tasks' results in order. An error in any of them, or here, stops them all."""
    client, call, waiting = backend.client, uuid4().hex, iter(tasks)
    options = {**backend.submit_kwargs, "pure": False}
    sent: deque[Any] = deque()
    try:
        with backend.retrieval_context():  # a call that is itself a task frees its worker's thread
            while True:
                room = TASKS_PER_WORKER * workers - sum(not future.done() for future in sent)
                for task in islice(waiting, max(room, 0)):
                    sent.append(client.submit(_run, task, call, **options))
                if not sent:
                    break
                for future in sent:
                    if future.status in ("error", "cancelled"):
                        future.result()  # raises
                if sent[0].done():
                    result = sent[0].result()
                    sent.popleft()
                    yield result
                else:
                    time.sleep(WAIT_SECONDS)
    finally:
        if sent:
            with suppress(Exception):  # a cluster that is gone must not hide the first error
                client.cancel(list(sent))
                client.run(_stop, call, on_error="ignore")
