"""`file.py:NAME`: an object from a user's Python file, which is run to get it."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from jaxfli.engines.program_cache import stop_keeping_programs
from jaxfli.errors import InputError, suggest
from jaxfli.io.text import read_text


class UserCode(NamedTuple):
    value: object
    file: str
    digest: str  # Of the file's text.


def names_a_file(reference: object) -> bool:
    return isinstance(reference, str) and (":" in reference or reference.endswith(".py"))


def load(reference: str, locate: Callable[[str], Path]) -> UserCode:
    file, _, name = reference.rpartition(":")
    if not (file and name.isidentifier()):
        raise InputError(f'give a file and a name in it, as "model.py:NAME", not {reference!r}.')
    path = locate(file)
    source = read_text(path)
    digest = hashlib.sha256(source.encode()).hexdigest()[:16]
    defined = vars(_run(source, path))
    if name not in defined:
        names = [key for key, value in defined.items() if not isinstance(value, ModuleType)]
        hint = suggest(name, [key for key in names if not key.startswith("_")])
        raise InputError(f"{path} defines no {name!r}. {hint}")
    return UserCode(defined[name], str(path), digest)


@contextmanager
def running(file: str) -> Iterator[None]:
    """Run a user's code in float64, with its prints off stdout and its errors traced to it."""
    import jax

    from jaxfli.systems.user_function import explain

    stop_keeping_programs()
    try:
        with jax.enable_x64(True), redirect_stdout(sys.stderr):
            yield
    except SyntaxError as error:
        raise InputError(f"{error.filename}:{error.lineno}: SyntaxError: {error.msg}.") from None
    except (Exception, SystemExit) as error:
        raise InputError(explain(error, file, file)) from None


def _run(source: str, path: Path) -> ModuleType:
    # A name of its own, so that a file called numpy.py or __main__.py stands in for nothing.
    key = hashlib.sha256(f"{path.resolve()}\n{source}".encode(errors="replace")).hexdigest()[:16]
    module = ModuleType(f"jaxfli_user_{key}")
    module.__file__ = str(path.resolve())
    # It may import its neighbours, but they come last and so shadow nothing.
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    sys.modules[module.__name__] = module
    with running(str(path)):
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    return module
