"""Packing a job so that a worker needs the installed libraries, but none of the user's files."""

import os
import sys
import sysconfig
import threading
from types import ModuleType

from jaxfli.errors import InputError

_INSTALL_FOLDERS = {"site-packages", "dist-packages"}
# Wherever they are imported from, as from a checkout.
_ON_EVERY_WORKER = {"jaxfli", "jax", "jaxlib", "equinox", "diffrax", "numpy", "scipy"}
# cloudpickle's list of modules to send by value is global.
_registry_lock = threading.Lock()


def pack(job: object) -> bytes:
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
    standard_library = os.path.join(sysconfig.get_path("stdlib"), "")
    return [
        module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType
        and module.__name__ == name
        and name.partition(".")[0] not in _ON_EVERY_WORKER
        and (file := vars(module).get("__file__") or "").endswith(".py")
        and not file.startswith(standard_library)
        and _INSTALL_FOLDERS.isdisjoint(file.split(os.sep))
    ]
