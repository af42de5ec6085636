"""Sharing this machine's GPUs among local Dask workers, before JAX starts in any of them."""

import os
import subprocess
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Worker


def allocate_on_demand() -> None:
    """Left to itself, the first process to start JAX takes three quarters of a GPU's memory."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def take_own_gpu(worker: "Worker") -> None:
    """Let worker `n` see only the `n`th GPU; they go round if there are more workers than GPUs."""
    allocate_on_demand()
    if gpus := _visible_gpus():
        os.environ["CUDA_VISIBLE_DEVICES"] = gpus[int(str(worker.name)) % len(gpus)]


def _visible_gpus() -> list[str]:
    if (given := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [name.strip() for name in given.split(",") if name.strip()]
    with suppress(OSError, subprocess.SubprocessError):
        # By name, since CUDA does not number GPUs as this tool does.
        query = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
        return subprocess.check_output(query, text=True, timeout=30).split()
    return []
