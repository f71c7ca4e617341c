"""Run jobs on Dask: on a cluster that exists, or on one started for the occasion."""

from __future__ import annotations

import logging
import pkgutil
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from distributed import Client, Future, KilledWorker, LocalCluster, WorkerPlugin, as_completed

from napari_l1plus._batch.job import Job
from napari_l1plus._batch.lesson import LearntExamples
from napari_l1plus._batch.recipe import Recipe
from napari_l1plus._batch.run_batch import Verdict, attempt
from napari_l1plus._io.atomic import remove_leftovers
from napari_l1plus._io.faults import one_line
from napari_l1plus._ops.side_by_side import shared
from napari_l1plus._resources import free_memory, usable_cores
from napari_l1plus._warm_up import warm_up

CONNECT_SECONDS = 10
_MOST_DEFAULT_WORKERS = 4  # each is threaded, and holds a whole image
_BYTES_A_WORKER = 2**30


class _LeaveInterruptsToParent(WorkerPlugin):
    """Ctrl-C reaches every process of the terminal, and each worker would print a traceback."""

    def setup(self, worker: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def local_cluster(workers: int) -> LocalCluster:
    """On loopback only. Dask's own memory limit is off, since it would kill a worker for taking over its share."""
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its status pages would otherwise claim port 8787
        memory_limit=0,
        plugins=[_LeaveInterruptsToParent()],
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def connected(scheduler: str | None, workers: int | None, jobs: int | None = None) -> Iterator[Client]:
    with ExitStack() as stack:
        if scheduler is None:
            warm_up(everything=True)  # or each worker would compile for itself
            count = workers or max(1, min(usable_cores(), free_memory() // _BYTES_A_WORKER, _MOST_DEFAULT_WORKERS))
            scheduler = stack.enter_context(local_cluster(min(count, jobs or count))).scheduler_address
        try:
            client = stack.enter_context(Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            advice = "check the address, or leave out --scheduler"
            raise RuntimeError(f"No Dask scheduler answers at {scheduler} ({one_line(error)}); {advice}.") from error
        try:  # the scheduler unpickles each task, so it needs the package as the workers do
            client.run_on_scheduler(pkgutil.resolve_name, f"{attempt.__module__}:{attempt.__name__}")
        except (ImportError, AttributeError) as error:
            advice = "install this version of napari-l1plus there and on the workers"
            raise RuntimeError(f"The Dask scheduler lacks the package ({one_line(error)}); {advice}.") from error
        yield client


def run_jobs(client: Client, jobs: dict[str, Job], lesson: LearntExamples | Recipe | None = None) -> Iterator[Verdict]:
    """One verdict a job, as they finish. Large images to search come last, each on all workers."""
    large = []
    for verdict in _on_workers(client, jobs, shared(client, lesson) if lesson else None):
        if verdict.state == "large":
            large.append(verdict.name)
        else:
            yield verdict
    for name in large:
        yield attempt(name, jobs[name], lesson, client)


def _on_workers(client: Client, jobs: dict[str, Job], lesson: Future | None) -> Iterator[Verdict]:
    futures = {client.submit(attempt, name, job, lesson, pure=False): name for name, job in jobs.items()}
    suspects = []
    for future in as_completed(futures, loop=client.loop):
        name = futures.pop(future)
        if future.status == "error" and isinstance(future.exception(), KilledWorker):
            suspects.append(name)
        else:
            yield _verdict(future, name, jobs[name])
    # Dask blames every task that was waiting on a worker when it died. Run alone, only the culprit fails again.
    for name in suspects:
        yield _verdict(client.submit(attempt, name, jobs[name], lesson, pure=False), name, jobs[name])


def _verdict(future: Future, name: str, job: Job) -> Verdict:
    try:
        return future.result()
    except KilledWorker:
        return Verdict(name, "failed", ("It killed its worker, perhaps for lack of memory; use fewer --workers.",))
    except Exception as error:
        advice = "check that the cluster is up, and that its workers have this version of napari-l1plus"
        return Verdict(name, "failed", (f"The cluster could not run it ({one_line(error)}); {advice}.",))
    finally:
        future.release()  # or the loss of its worker would have it computed again
        remove_leftovers(job.outputs.values())
