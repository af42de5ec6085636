"""Whether `auto` may use the CUDA engine: only on a GPU where it has passed a trial.

The trial runs in a child process, so that a crash or a hang there costs no result.
"""

import hashlib
import json
import logging
import os
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import jax
from jax import Device

from jaxfli import __version__
from jaxfli.engines.cache import cache_folder, read_checked, write_checked

logger = logging.getLogger("jaxfli")

TRIAL_COMMAND = [sys.executable, "-m", "jaxfli.engines.trial"]
TRIAL_SECONDS = 300
_DRIVER_FILE = Path("/proc/driver/nvidia/version")
_lock = threading.Lock()
# The trials of this process, whose outcomes a cache that cannot be written would lose.
_outcomes: dict[Device, str] = {}


def devices() -> list[Device]:
    """This process's NVIDIA GPUs."""
    try:
        return jax.local_devices(backend="cuda")
    except RuntimeError:
        return []


def target_of(device: Device) -> str:
    return "sm_" + str(device.compute_capability).replace(".", "")


def driver_version() -> str | None:
    with suppress(OSError):
        return _DRIVER_FILE.read_text().partition("\n")[0]
    # Under WSL, and in some containers, only the driver's own tool knows it.
    with suppress(OSError, subprocess.SubprocessError):
        query = ["nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader"]
        return subprocess.check_output(query, text=True, timeout=30).partition("\n")[0]
    return None


def is_trusted() -> bool:
    """Whether there are NVIDIA GPUs, and all have passed. A failure is told once."""
    with _lock:
        return _all_pass()


@cache
def _all_pass() -> bool:
    for device in (found := devices()):
        if failure := failure_on(device):
            logger.warning(
                "The CUDA engine failed its trial on %s (%s); running on XLA instead. "
                "`jaxfli doctor` tries again, and prints what a bug report needs.",
                device.device_kind,
                failure,
            )
            return False
    return bool(found)


def failure_on(device: Device, *, afresh: bool = False) -> str:
    """What went wrong in the trial, or nothing. Unless `afresh`, an earlier outcome is used."""
    if not afresh and device in _outcomes:
        return _outcomes[device]
    file = _outcome_file(device)
    if file and not afresh and (stored := read_checked(file)) is not None:
        return stored.decode()
    logger.info("Trying the CUDA engine on %s against the CPU.", device.device_kind)
    failure = _try_in_child(devices().index(device))
    if file:
        write_checked(file, failure.encode())
    _outcomes[device] = failure
    return failure


def _outcome_file(device: Device) -> Path | None:
    hardware = [device.device_kind, target_of(device), device.client.platform_version]
    software = [__version__, *map(version, ("jax", "jaxlib", "llvmlite"))]
    key = json.dumps([*hardware, driver_version(), *software])
    folder = cache_folder("trials")
    return folder and folder / hashlib.sha256(key.encode()).hexdigest()


def _try_in_child(index: int) -> str:
    # This process may already hold most of the GPU's memory, and may not be an installed copy.
    settings = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "PYTHONPATH": os.pathsep.join(sys.path)}
    try:
        child = subprocess.run(
            [*TRIAL_COMMAND, str(index)],
            env=os.environ | settings,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=TRIAL_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return f"it did not finish in {TRIAL_SECONDS} seconds"
    except OSError as error:
        return f"it could not be started: {error.strerror}"
    if child.returncode == 0 and child.stdout.split()[-1:] == ["passed"]:
        return ""
    said = child.stdout.strip() or child.stderr.strip() or f"it ended with {child.returncode}"
    return said.splitlines()[-1]
