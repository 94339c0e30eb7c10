"""Finds a Python object that a study file names as `model.py:torque`."""

import hashlib
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from pceq.errors import InputError, suggest


def load_object(reference: str, folder: Path, place: str) -> Any:
    """Import the file afresh and return the named object. The file may import its neighbours."""
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py") or not name:
        raise InputError(f'{place}: {reference!r} names no function; write it as "model.py:name"')
    path = (folder / file).resolve()
    if not path.is_file():
        raise InputError(f"{place}: there is no file {path}; paths are relative to the study file")
    module = _import(path, place)
    if not hasattr(module, name):
        public = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        raise InputError(f"{place}: {path.name} has no {name!r}; {suggest(name, public)}")
    return getattr(module, name)


def _import(path: Path, place: str) -> ModuleType:
    module = ModuleType(f"pceq_model_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    before = set(sys.modules)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.parent))
    try:
        # From source: cached bytecode can miss an edit made within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{place}: {path.name} does not import: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(str(path.parent))
        # Unlisted modules are pickled by value, so workers need no copy of the files; and
        # two studies may each have a neighbour of the same name.
        for name in {module.__name__} | (set(sys.modules) - before):
            home = path.parent / name.partition(".")[0]
            origin = Path(getattr(sys.modules[name], "__file__", None) or "")
            if name == module.__name__ or origin == home.with_suffix(".py") or home in origin.parents:
                cloudpickle.register_pickle_by_value(sys.modules[name])
                del sys.modules[name]
    return module
