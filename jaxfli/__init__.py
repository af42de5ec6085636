"""Stable and unstable manifolds, and their intersections, from the modified FLI.

The names in `__init__.pyi` are the public interface; the modules behind them may change. They load
on first use, so that the command answers `--help` and config mistakes without waiting for JAX.
"""

import ast as _ast
from functools import cache as _cache
from importlib import import_module as _import_module
from pathlib import Path as _Path

__version__ = "0.1.0"


@_cache
def _listed() -> dict[str, str]:
    """The module of each name in the stub."""
    stub = _ast.parse(_Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8"))
    imports = [line for line in stub.body if isinstance(line, _ast.ImportFrom)]
    return {alias.name: str(line.module) for line in imports for alias in line.names}


def _declared() -> dict[str, str]:
    """The same for the built-in classes, which work before `make generate` has listed them."""
    from jaxfli.declaration import indicators, systems

    return {one.class_name: one.module for one in [*systems().values(), *indicators().values()]}


def __getattr__(name: str) -> object:
    if name == "__all__":
        return __dir__()
    if not (module := _listed().get(name) or _declared().get(name)):
        raise AttributeError(f"module 'jaxfli' has no attribute {name!r}")
    return getattr(_import_module(module), name)


def __dir__() -> list[str]:
    return sorted(_listed() | _declared())
