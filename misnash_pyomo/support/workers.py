"""Runs jobs in local processes or on a Dask cluster, and outlives lost workers."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, as_completed
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

import misnash_pyomo
from misnash_pyomo.support.checks import whole_number
from misnash_pyomo.support.errors import InputError, MisnashWarning, NotSolvedError, warn

Task = TypeVar("Task")
Result = TypeVar("Result")
Finished = Generator[tuple[Task, Result], None, None]

# The pool is given up once it has lost a worker this many times with nothing finished between.
_MOST_LOSSES = 3
_CONNECT_SECONDS = 10
# Each worker has one core, so its linear algebra should not start threads for all.
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
# Catching warnings changes the whole process, so the threads of one Dask worker take turns.
_ONE_AT_A_TIME = threading.Lock()


def run_jobs(
    job: Callable[[int], Result],
    numbers: Sequence[int],
    workers: int | None = None,
    scheduler: Any = None,
) -> Finished[int, Result]:
    """Yield `(number, job(number))` as each finishes. Closing the generator stops the rest."""
    with Workers(workers, scheduler) as pool:
        yield from pool.run(job, numbers)


class Workers(ExitStack):
    """Local processes or a Dask cluster, for any number of rounds of tasks."""

    def __init__(self, workers: int | None = None, scheduler: Any = None) -> None:
        super().__init__()
        if workers is not None and scheduler is not None:
            raise InputError(
                "workers counts local processes; a scheduler has its own. Give one only."
            )
        self._count = None if workers is None else whole_number("workers", workers, 1)
        self._scheduler = scheduler
        self._pool: Any = None

    def run(self, job: Callable[[Task], Result], tasks: Sequence[Task]) -> Finished[Task, Result]:
        """Yield `(task, job(task))` as each finishes. A worker is sent only its own task."""
        if not tasks:
            return
        if self._scheduler is not None:
            packed = _packed(job)
            self._pool = self._pool or self.enter_context(_connected(self._scheduler))
            yield from _on_cluster(packed, tasks, self._pool)
            return
        import loky

        count = min(self._count or loky.cpu_count(), len(tasks))
        if count == 1 and self._pool is None:
            yield from ((task, job(task)) for task in tasks)
        else:
            yield from self._in_processes(_packed(job), tasks, count)

    def _in_processes(
        self, packed: bytes, tasks: Sequence[Task], count: int
    ) -> Finished[Task, Any]:
        unfinished, losses, version = dict.fromkeys(tasks), 0, misnash_pyomo.__version__
        while unfinished:
            self._pool = self._pool or self.enter_context(_processes(count))
            try:
                futures = {self._pool.submit(_run, packed, version, t): t for t in unfinished}
                for future in as_completed(futures):
                    result, task = future.result(), futures.pop(future)
                    del unfinished[task]
                    losses = 0
                    yield task, result
            except BrokenExecutor:
                losses += 1
                if losses == _MOST_LOSSES:
                    raise NotSolvedError(
                        f"A worker process died {losses} times in a row, perhaps for lack of "
                        "memory. Try fewer workers."
                    ) from None
            finally:
                if unfinished:
                    self._pool.shutdown(kill_workers=True)
                    self._pool = None


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Yield a list that holds each of a job's warnings once the block ends, to send them home."""
    messages: list[str] = []
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MisnashWarning)
        yield messages
    messages.extend(dict.fromkeys(str(warning.message) for warning in caught))


@contextmanager
def _processes(count: int) -> Iterator[Any]:
    """Unlike the standard library's, loky's workers do not import the user's script again."""
    import loky

    watched, held = multiprocessing.Pipe(duplex=False)
    with watched, held:
        pool = loky.ProcessPoolExecutor(
            count, env=_ONE_THREAD, initializer=_start_worker, initargs=(watched,)
        )
        yield pool
        pool.shutdown()


def _start_worker(pipe: Any) -> None:
    """Only the parent holds the other end of `pipe`, so that closes however the parent ends."""

    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            pipe.recv_bytes()
        os._exit(1)

    # Ctrl-C reaches the whole process group. The parent alone should answer it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def _on_cluster(packed: bytes, tasks: Sequence[Task], client: Any) -> Finished[Task, Any]:
    import distributed

    if not client.nthreads():
        warn("The Dask scheduler has no workers yet. Waiting for some to join.")
    # A task, not scattered data: the scheduler can make it again if its worker is lost.
    shared = client.submit(bytes, packed, pure=False)
    version = misnash_pyomo.__version__
    futures = {client.submit(_run, shared, version, t, pure=False): t for t in tasks}
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            yield futures[future], future.result()
            del futures[future]
            future.release()  # Or the scheduler would compute it again after a loss.
    except distributed.KilledWorker:
        raise NotSolvedError(
            f"Job {futures[future]} was running on several Dask workers when they died, "
            "perhaps for lack of memory."
        ) from None
    except ImportError as error:
        raise InputError(
            f"The Dask scheduler and its workers need the same packages as here: {error}."
        ) from None
    except (CancelledError, OSError) as error:
        raise NotSolvedError(f"The Dask cluster was lost: {error}") from None
    finally:
        for future in [shared, *futures]:
            future.release()


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    """The user's own client, which stays open, or a new one to an address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask: pip install 'misnash-pyomo[cluster]'. "
            "Without a scheduler, all local cores are used."
        ) from None

    if isinstance(scheduler, Client):
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(
            f"scheduler must be an address like tcp://HOST:8786 or a Client, not {scheduler!r}."
        )
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client


def _packed(job: Callable[[Any], Any]) -> bytes:
    """Pickled once for all jobs, with the user's own functions by value."""
    import cloudpickle

    try:
        return cloudpickle.dumps(job)
    except Exception as error:  # An object can raise anything while it is pickled.
        raise InputError(
            f"An option cannot be sent to other processes ({error}). Use workers=1."
        ) from None


def _run(packed: bytes, version: str, task: Any) -> Any:
    import cloudpickle

    if misnash_pyomo.__version__ != version:
        raise InputError(
            f"A worker has misnash-pyomo {misnash_pyomo.__version__}, and this process has "
            f"{version}. Install the same version everywhere."
        )
    return cloudpickle.loads(packed)(task)
