"""Lowered programs on disk, so that a second command on a built-in system traces nothing.

A program follows from its task's structure and from the code that traces it, and the key holds
both. A task with any part from outside this package has no key, and is traced in every run.
"""

import dataclasses
import hashlib
import os
import pickle
import sys
import time
import zlib
from fractions import Fraction
from functools import cache
from pathlib import Path
from types import FunctionType, NoneType

from jaxfli.engines.cache import cache_folder, read_checked, write_checked

_PACKAGE = Path(__file__).parent.parent
_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy", "llvmlite")
_PLAIN = (NoneType, bool, int, float, str, Fraction)
# When this process began to keep programs, in nanoseconds; None if it keeps none.
_since: int | None = None


class _Foreign(Exception):
    """Something whose meaning the package's source does not fix."""


def keep_programs() -> None:
    """Only for a process that has run no code but this package's, since any other may patch it."""
    global _since
    _since = time.time_ns()


def stop_keeping_programs() -> None:
    global _since
    _since = None


def entry_for(*parts: object) -> Path | None:
    """The file for the program that these parts determine, if it may be kept."""
    if not _is_keeping() or (folder := cache_folder("programs")) is None:
        return None
    try:
        key = _tracer() + _described(parts)
    except (_Foreign, OSError):
        return None
    return folder / hashlib.sha256(key.encode()).hexdigest()


def load(entry: Path) -> object:
    """What was saved there, or None. Like the machine code beside it, it is trusted."""
    data = read_checked(entry)
    return data and pickle.loads(zlib.decompress(data))


def save(entry: Path, program: object) -> None:
    if _is_keeping():
        write_checked(entry, zlib.compress(pickle.dumps(program), 1))


def _is_keeping() -> bool:
    """Not once a source file has changed, since this process may hold either version of it."""
    try:
        return _since is not None and max(os.stat(f).st_ctime_ns for f in _sources()) < _since
    except (OSError, ValueError):
        return False


@cache
def _sources() -> list[str]:
    files = (os.path.join(folder, n) for folder, _, names in os.walk(_PACKAGE) for n in names)
    return sorted(file for file in files if file.endswith((".py", ".ll")))


@cache
def _tracer() -> str:
    """Everything besides the task that has a say in its program."""
    digest = hashlib.sha256()
    for file in _sources():
        digest.update(hashlib.sha256(Path(file).read_bytes()).digest())
    versions = [__import__(name).__version__ for name in _LIBRARIES]
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "EQX_")))
    return repr((digest.hexdigest(), sys.version, versions, settings))


def _described(value: object) -> str:
    """Text that is the same in another process only for a value that means the same there."""
    from jax.tree_util import PyTreeDef

    kind = type(value)
    # Equinox marks a field that is not set with an object of its own.
    if kind in _PLAIN or (kind.__module__.startswith("equinox.") and repr(value) == "Missing"):
        return repr(value)
    if isinstance(value, type):
        return _name_of(value)
    parts: list[object]
    if isinstance(value, PyTreeDef):
        label, parts = "tree", [value.node_data(), *value.children()]
    elif isinstance(value, FunctionType):
        if not Path(value.__code__.co_filename).is_relative_to(_PACKAGE):
            raise _Foreign
        label = f"{value.__module__}.{value.__qualname__}:{value.__code__.co_firstlineno}"
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        parts = [value.__defaults__, value.__kwdefaults__, *held]
    elif isinstance(value, tuple | list | dict):
        label, parts = _name_of(kind), [*(value.items() if isinstance(value, dict) else value)]
    elif dataclasses.is_dataclass(value):
        label, parts = _name_of(kind), [getattr(value, f.name) for f in dataclasses.fields(value)]
    else:
        raise _Foreign
    return f"{label}({', '.join(map(_described, parts))})"


def _name_of(kind: type) -> str:
    module = kind.__module__
    is_own = module.startswith("jaxfli.") and getattr(sys.modules[module], kind.__name__, 0) is kind
    if not (is_own or kind in (NoneType, tuple, list, dict)):
        raise _Foreign
    return f"{module}.{kind.__name__}"
