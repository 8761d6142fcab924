"""Time limits, progress, interruption and parallel work, shared by every stage of a call."""

from __future__ import annotations

import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from .cluster import is_dask, map_on_cluster
from .threads import using_threads

T = TypeVar("T")

POLL_SECONDS = 0.05
BAR_DELAY_SECONDS = 1.0


def _ignore(amount: float) -> None:
    """Take a progress report that nobody is watching."""


@dataclass(frozen=True)
class TaskControl:
    """What a task consults between slices of work: whether to stop, and whom to tell."""

    deadline: float = math.inf  # wall clock, so that it means the same on another machine
    cancelled: threading.Event = field(default_factory=threading.Event)
    advance: Callable[[float], None] = _ignore

    @property
    def expired(self) -> bool:
        return self.cancelled.is_set() or time.time() >= self.deadline

    def share(self, fraction: float) -> TaskControl:
        """Return a control that expires after this fraction of the time left."""
        now = time.time()
        return replace(self, deadline=min(self.deadline, now + fraction * (self.deadline - now)))

    def until(self, deadline: float) -> TaskControl:
        return replace(self, deadline=min(self.deadline, deadline))

    def __reduce__(self) -> tuple[type[TaskControl], tuple[float]]:
        return TaskControl, (self.deadline,)


@dataclass
class Runtime:
    """How one call runs. None of it changes an answer, unless the time limit is reached."""

    time_limit: float | None = None
    n_jobs: int | None = 1  # None leaves it to joblib's `parallel_config`
    show_progress: bool = False
    verbose: bool = False
    started: float = field(default_factory=time.time)
    outer: TaskControl = field(default_factory=TaskControl)  # of the task that this call is

    @classmethod
    def until(cls, control: TaskControl) -> Runtime:
        """Return a quiet runtime on one core, for a task that is a whole call of its own."""
        now = time.time()
        return cls(control.deadline - now, started=now, outer=control)

    @property
    def control(self) -> TaskControl:
        deadline = math.inf if self.time_limit is None else self.started + self.time_limit
        return TaskControl(deadline, self.outer.cancelled)

    def deadline(self, fraction: float) -> float:
        """Return when this fraction of the time limit will have passed."""
        return self.started + fraction * (self.time_limit or math.inf)

    @contextmanager
    def until_share(self, fraction: float) -> Iterator[None]:
        """Keep the rest of the time limit for a later stage."""
        whole = self.time_limit
        self.time_limit = whole and whole * fraction
        try:
            yield
        finally:
            self.time_limit = whole

    @property
    def workers(self) -> int:
        if self.n_jobs == 1:
            return 1
        from joblib import effective_n_jobs

        return effective_n_jobs(self.n_jobs)

    def local_threads(self) -> AbstractContextManager[None]:
        """Let the work on long columns use a thread for each worker, as far as there are cores."""
        return using_threads(min(self.workers, os.cpu_count() or 1))

    def serial(self) -> Runtime:
        return replace(self, n_jobs=1)

    def announce(self, message: str) -> bool:
        """Print a message unless the call is to be silent, and return whether it was printed."""
        speaks = (self.show_progress or self.verbose) and sys.stderr is not None
        if speaks:
            print(message, file=sys.stderr, flush=True)
        return speaks

    def log(self, message: str) -> None:
        if self.verbose:
            self.announce(f"[{time.time() - self.started:6.2f} s] {message}")

    @contextmanager
    def stage(self, title: str, total: float | None) -> Iterator[TaskControl]:
        """Yield a control that drives a progress bar, which appears if the stage takes long."""
        if not self.show_progress or sys.stderr is None:  # a program without a console has none
            yield self.control
            return
        from tqdm import tqdm

        layout = "{l_bar}{bar}| {elapsed}" if total else "{desc}: {elapsed}"
        with tqdm(
            desc=title,
            total=total,
            bar_format=layout,
            delay=BAR_DELAY_SECONDS,
            miniters=0,
            leave=False,
        ) as bar:

            def advance(amount: float) -> None:
                bar.update(min(amount, total - bar.n) if total else amount)

            yield replace(self.control, advance=advance)

    def map(
        self,
        function: Callable[..., T],
        tasks: Iterable[tuple[Any, ...]],
        control: TaskControl,
        *,
        prefer: str = "threads",
    ) -> Iterator[T]:
        """Yield `function(*task, control)` for each task, in order."""
        if self.n_jobs == 1:
            yield from (function(*task, control) for task in tasks)
            return
        from joblib.parallel import get_active_backend

        backend, workers = get_active_backend()[0], self.workers
        # Bound first: Dask would keep bare arguments on one worker, and lose them with it.
        calls = (partial(function, *task) for task in tasks)
        if is_dask(backend):
            yield from map_on_cluster(
                backend, (partial(_under, control, c) for c in calls), workers
            )
        else:
            yield from _map_with_joblib(calls, control, workers, prefer)

    def deal(
        self,
        function: Callable[[Sequence[Any], TaskControl], list[T]],
        items: Sequence[Any],
        control: TaskControl,
        *,
        prefer: str = "threads",
    ) -> list[T]:
        """Give each worker one share of the items, so that what they all need is sent only once."""
        count, found = min(self.workers, len(items)), list(items)
        shares = [(items[k::count],) for k in range(count)]
        for k, outcomes in enumerate(self.map(function, shares, control, prefer=prefer)):
            found[k::count] = outcomes
        return found


def _under(control: TaskControl, call: Callable[[TaskControl], T], cancelled: threading.Event) -> T:
    return call(replace(control, cancelled=cancelled))


def _map_with_joblib(
    calls: Iterable[Callable[[TaskControl], T]], control: TaskControl, workers: int, prefer: str
) -> Iterator[T]:
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    control = replace(control, cancelled=threading.Event())
    options: dict[str, Any] = {"n_jobs": workers, "batch_size": 1}
    with suppress(ValueError):  # the caller's parallel_config may require shared memory
        get_active_backend(prefer=prefer)
        options["prefer"] = prefer
    try:
        parallel = Parallel(return_as="generator", **options)
    except ValueError:  # some backends, such as multiprocessing, can only return a list
        parallel = Parallel(**options)
    try:
        yield from parallel(delayed(call)(control) for call in calls)
    finally:
        control.cancelled.set()  # after Ctrl-C or an error, this stops the other threads


def run_interruptibly(function: Callable[[], T], control: TaskControl) -> T:
    """Run native code that ignores Ctrl-C on another thread, so that this one can answer it.

    Raises `TimeoutError` if the control expires first.
    """
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    while not wait([future], POLL_SECONDS).done:
        control.advance(0)
        if control.expired:
            raise TimeoutError
    return future.result()
