"""Packing a job so that a worker needs the installed libraries, but none of the user's files."""

import os
import site
import sys
import sysconfig
import threading
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxfli.errors import InputError

# cloudpickle's list of modules to send by value is global.
_registry_lock = threading.Lock()


def pack(job: Any) -> bytes:
    """Pickle `job`, with the code of whatever it uses from modules that are not installed."""
    import cloudpickle

    with _registry_lock:
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [module for module in _users_modules() if module.__name__ not in registered]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(job)
        except Exception as error:
            raise InputError(
                f"the system cannot be sent to the workers ({error}). Its functions may use "
                "numbers, arrays and other functions, but no open file, lock or connection."
            ) from None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def _users_modules() -> list[ModuleType]:
    libraries = (
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
        str(Path(__file__).parents[1]),
    )
    folders = tuple(os.path.join(folder, "") for folder in libraries)
    return [
        module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType
        and module.__name__ == name
        and (file := vars(module).get("__file__") or "").endswith(".py")
        and not file.startswith(folders)
    ]
