"""How a command ends: a message and an exit code in place of a traceback."""

import logging
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from jaxfli.cli.output import NoteHandler, note
from jaxfli.errors import ComputationError, InputError

FAILED, BAD_INPUT = 1, 2


class Terminated(KeyboardInterrupt):
    """SIGTERM, raised like Ctrl-C so that the same code cleans up after both."""


def exit_code(command: Callable[[], int | None]) -> int:
    """Run a command. Notes added to an exception (`add_note`) are shown after its message."""
    try:
        with _notes_on_stderr(), _stoppable():
            return command() or 0
    except InputError as error:
        return _report(error, str(error), BAD_INPUT)
    except ComputationError as error:
        return _report(error, str(error), FAILED)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _report(error, f"{place}{error.strerror or error}.", FAILED)
    except MemoryError as error:
        return _report(error, "Out of memory. Use fewer threads, or a smaller job.", FAILED)
    except KeyboardInterrupt as error:
        return report_stop(error)


def report_stop(stop: KeyboardInterrupt) -> int:
    number = _signal_of(stop)
    return _report(stop, f"Stopped by {number.name}.", 128 + number)


def _signal_of(stop: KeyboardInterrupt) -> signal.Signals:
    return signal.SIGTERM if isinstance(stop, Terminated) else signal.SIGINT


def _report(error: BaseException, message: str, code: int) -> int:
    note(" ".join([message, *getattr(error, "__notes__", ())]))
    return code


@contextmanager
def _notes_on_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("jaxfli"), NoteHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def _stoppable() -> Iterator[None]:
    def terminate(*_: object) -> None:
        raise Terminated

    def send_again(lost: "sys.UnraisableHookArgs") -> None:
        # Python drops an exception raised in a garbage collector's callback, and JAX has one.
        if not isinstance(lost.exc_value, KeyboardInterrupt):
            return report_lost(lost)
        threading.Timer(0.01, signal.raise_signal, [_signal_of(lost.exc_value)]).start()

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, terminate)
    report_lost, sys.unraisablehook = sys.unraisablehook, send_again
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
        sys.unraisablehook = report_lost
