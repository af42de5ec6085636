"""Who does what the page asks for: a few threads, a short queue, and a way to stop each task."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from contextvars import ContextVar
from dataclasses import dataclass

from jaxfli.engines.lanes import raise_if_stopped, stopped_by
from jaxfli.errors import Cancelled, ComputationError, InputError
from jaxfli.explorer.view import Choices, View
from jaxfli.json_data import Record

logger = logging.getLogger("jaxfli")

MOST_TASKS = 16
LONGEST_SECONDS = 1800
# Of each kind, so that no search keeps a picture waiting, nor the reverse.
_THREADS = 2
_QUICK = ("picture", "orbit")

# Given a view and the rest of its request, the events that answer it.
Action = Callable[[View, Record], Iterator[Record]]
# Takes each event, and then None.
Send = Callable[[Record | None], None]

_listener: ContextVar[Send | None] = ContextVar("listener", default=None)


@dataclass(frozen=True)
class Source:
    """All that a page can reach."""

    description: Record
    choices: Choices
    actions: Mapping[str, Action]


class Workers:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._pools = {
            kind: ThreadPoolExecutor(_THREADS, f"jaxfli-explorer-{kind}")
            for kind in (*_QUICK, "search")
        }
        self._tasks: dict[Future[None], threading.Event] = {}

    def start(self, action: str, request: Record, send: Send) -> Callable[[], None]:
        """Queue a task, and return the function that cancels it."""
        self._tasks = {task: stop for task, stop in self._tasks.items() if not task.done()}
        if len(self._tasks) >= MOST_TASKS:
            raise InputError(
                f"{MOST_TASKS} requests are at work or waiting, which is the limit. "
                "Wait for them, or close the other pages of this explorer."
            )
        view, stop = View.read(request.get("view"), self._source.choices), threading.Event()
        events = lambda: self._source.actions[action](view, request)
        task = self._pools[action if action in _QUICK else "search"].submit(
            _run, events, send, stop
        )
        self._tasks[task] = stop

        def cancel() -> None:
            stop.set()
            task.cancel()

        return cancel

    def close(self, seconds: float) -> bool:
        """Stop every task. False if one is still inside a compiler after so long."""
        for stop in self._tasks.values():
            stop.set()
        for pool in self._pools.values():
            pool.shutdown(wait=False, cancel_futures=True)
        return not wait([task for task in self._tasks if not task.cancelled()], seconds).not_done


def _run(events: Callable[[], Iterator[Record]], send: Send, stop: threading.Event) -> None:
    token, begun = _listener.set(send), time.monotonic()
    try:
        with stopped_by(stop), closing(events()) as stream:  # type: ignore[type-var]
            for event in stream:
                raise_if_stopped()
                send(event)
        send({"done": time.monotonic() - begun})
    except Cancelled:
        pass
    except (InputError, ComputationError) as error:
        send({"error": str(error)})
    except MemoryError:
        send({"error": "out of memory. Choose fewer points, or a shorter time."})
    except Exception as error:
        logger.exception("The explorer met an unexpected error.")
        send({"error": f"an unexpected error: {type(error).__name__}: {error}"})
    finally:
        _listener.reset(token)
        send(None)


def _pass_on(record: logging.LogRecord) -> bool:
    """Tell a page what the library logs while it works for that page."""
    if send := _listener.get():
        send({"warning" if record.levelno >= logging.WARNING else "note": record.getMessage()})
    return True


# Unlike a handler, a filter leaves it to the user's settings where a record is printed.
logger.addFilter(_pass_on)
