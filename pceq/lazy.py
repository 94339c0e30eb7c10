"""Names that are imported on first use, so that start-up stays quick."""

from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from typing import Any


def exports(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A module `__getattr__` that finds each name in its home, a module path relative to `package`."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(f"{package}.{homes[name]}")
        return module if homes[name] == name else getattr(module, name)

    return find


def function(module: str, name: str) -> Callable[..., Any]:
    """Stands for `module.name`, which is imported at the first call."""
    find = cache(lambda: getattr(import_module(module), name))
    return lambda *args, **keywords: find()(*args, **keywords)
