"""Telling the user when compiling takes long enough to look like a hang."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

logger = logging.getLogger("jaxfli")

SILENT_SECONDS = 15.0
# Several threads may wait for one compiler, and only one of them should speak.
_speaker = threading.Lock()


@contextmanager
def compiling() -> Iterator[None]:
    """While the block runs, say so after `SILENT_SECONDS`, and each time that it has doubled."""
    if not _speaker.acquire(blocking=False):
        yield
        return
    done, begun = threading.Event(), time.monotonic()

    def speak() -> None:
        while not done.wait(max(SILENT_SECONDS, time.monotonic() - begun)):
            logger.warning("Still compiling, after %.0f seconds.", time.monotonic() - begun)

    try:
        threading.Thread(target=speak, name="jaxfli-compiling", daemon=True).start()
        yield
    finally:
        done.set()
        _speaker.release()
