"""Running tiles on Dask workers. They compute and send back; only the client writes."""

import logging
import math
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from types import ModuleType
from typing import TYPE_CHECKING, cast

from jaxfli import __version__
from jaxfli.errors import ComputationError, InputError
from jaxfli.scanning.shipping import pack

if TYPE_CHECKING:
    from distributed import Client, Future, WorkerPlugin

    from jaxfli.scanning.job import Arrays, Job, Starts
    from jaxfli.scanning.runner import Pending

logger = logging.getLogger("jaxfli")

MOST_LOCAL_WORKERS = 512
_CONNECT_SECONDS = 10.0
_SECONDS_BETWEEN_COUNTS = 2.0
_SECONDS_TO_STOP = 1.0
_JOBS_KEPT = 4
_LARGEST_SENT_WITH_TILES = 2**20
# A terminal sends it to the workers too, but it is for the client to stop them.
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"
_OWN_GPU = "from jaxfli.scanning.gpu_sharing import take_own_gpu as dask_setup"
_CARRY_ON = "With a store, finished tiles are kept, and the same command carries on from them."


@contextmanager
def connect(scheduler: str | None = None, workers: int | None = None) -> Iterator["Client"]:
    """A Dask client for the scheduler at an address, or for so many new one-thread processes."""
    if (scheduler is None) == (workers is None):
        raise InputError("give either a scheduler's address or a number of workers.")
    if workers is not None and not 1 <= workers <= MOST_LOCAL_WORKERS:
        raise InputError(f"workers must be from 1 to {MOST_LOCAL_WORKERS}, not {workers}.")
    distributed = _import_distributed()
    with ExitStack() as stack:
        address = scheduler
        if workers is not None:
            import dask

            # With no dashboard to show them, profiles would only take time from the tiles.
            stack.enter_context(dask.config.set({"distributed.worker.profile.enabled": False}))
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                memory_limit=0,
                preload=[_IGNORE_CTRL_C, _OWN_GPU],
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(cluster)
        elif not str(scheduler).strip():
            raise InputError("the scheduler's address is empty. It looks like tcp://HOST:8786.")
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {scheduler!r} ({error}). Check that "
                "`dask scheduler` runs there, and give the address it prints: tcp://HOST:PORT."
            ) from None
        stack.callback(client.close)
        yield client


class ClusterRunner:
    """Sends each tile with its job, so that a worker that joins or restarts needs nothing else.

    A job with large tables goes only once to each worker, as a plugin, which late ones get too.
    """

    def __init__(self, client: "Client", job: "Job") -> None:
        if not isinstance(client, _import_distributed().Client):
            raise InputError(f"client must be a dask.distributed.Client, not {client!r}.")
        if client.status != "running":
            raise InputError("the Dask client is closed. Connect again.")
        self._client = client
        self._packed = pack(job)
        self._workers, self._counted = -1, -math.inf

    def workers(self) -> int:
        if time.monotonic() - self._counted > _SECONDS_BETWEEN_COUNTS:
            with self._reporting_failures():
                workers = sum(self._client.nthreads().values())
            if workers == 0 and self._workers != 0:
                logger.warning("The cluster has no workers. Waiting for one to join.")
            self._workers, self._counted = workers, time.monotonic()
        return self._workers

    @contextmanager
    def running(self) -> Iterator[Callable[["Starts"], "Pending"]]:
        scan_id = uuid.uuid4().hex
        self._unfinished: set[Future] = set()
        packed: bytes | None = self._packed
        if len(self._packed) > _LARGEST_SENT_WITH_TILES:
            with self._reporting_failures():
                self._client.register_plugin(_plugin(self._packed), name=scan_id)
            packed = None

        def submit(starts: "Starts") -> "Pending":
            task = (__version__, scan_id, packed, starts)
            with self._reporting_failures():
                future = self._client.submit(jaxfli_tile, *task, pure=False)
            self._unfinished.add(future)
            return future

        try:
            yield submit
        finally:
            if self._unfinished or packed is None:
                # In a thread of its own, since a cluster that has failed may never answer.
                stopping = threading.Thread(target=self._stop, args=(scan_id,), daemon=True)
                stopping.start()
                stopping.join(_SECONDS_TO_STOP)

    def result(self, pending: "Pending") -> "Arrays":
        future = cast("Future", pending)
        with self._reporting_failures():
            arrays = future.result()
        self._unfinished.remove(future)
        future.release()
        return arrays

    def _stop(self, scan_id: str) -> None:
        with suppress(Exception, CancelledError):
            self._client.cancel(list(self._unfinished))
            self._client.run(_cancel_on_worker, scan_id, on_error="ignore")
            if len(self._packed) > _LARGEST_SENT_WITH_TILES:
                self._client.unregister_worker_plugin(scan_id)

    @contextmanager
    def _reporting_failures(self) -> Iterator[None]:
        try:
            yield
        except (InputError, ComputationError):
            raise
        except (Exception, CancelledError) as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                cause = "the scheduler was lost, or cancelled the tiles"
            else:
                cause = f"a tile failed on the cluster ({type(error).__name__}: {error})"
            raise ComputationError(f"{cause}. {_CARRY_ON}") from None


def _plugin(packed: bytes) -> "WorkerPlugin":
    """It does nothing but hold the job."""
    plugin = _import_distributed().WorkerPlugin()
    plugin.packed = packed
    return plugin


def _import_distributed() -> ModuleType:
    try:
        import distributed
    except ImportError:
        raise InputError(
            'running on a cluster needs Dask. Install it with: pip install "dask[distributed]"'
        ) from None
    return distributed


# On a worker, by scan: the unpacked jobs, the last used last, and the events that stop them.
_jobs: dict[str, "Job"] = {}
_cancels: dict[str, threading.Event] = {}
_jobs_lock = threading.Lock()


def jaxfli_tile(version: str, scan_id: str, packed: bytes | None, starts: "Starts") -> "Arrays":
    """Compute one tile on a worker. Dask's dashboard shows tasks under this function's name."""
    if version != __version__:
        raise InputError(
            f"a worker has jaxfli {__version__}, and the client {version}. Install the same on all."
        )
    with _jobs_lock:
        # Unpacking makes new function objects, which would be compiled anew for every tile.
        if scan_id not in _jobs:
            _jobs[scan_id] = _unpack(
                packed or _import_distributed().get_worker().plugins[scan_id].packed
            )
        job = _jobs[scan_id] = _jobs.pop(scan_id)
        if len(_jobs) > _JOBS_KEPT:
            oldest = next(iter(_jobs))
            del _jobs[oldest]
            _cancels.pop(oldest, None)
    return job.compute(starts, cancel=_cancels.setdefault(scan_id, threading.Event()))


def _cancel_on_worker(scan_id: str) -> None:
    _cancels.setdefault(scan_id, threading.Event()).set()


def _unpack(packed: bytes) -> "Job":
    import jax

    # Or a JAX array that a user's function holds would be cut down to float32.
    with jax.enable_x64(True):
        return pickle.loads(packed)
