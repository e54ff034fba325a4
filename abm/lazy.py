"""Keeping imports quick: packages whose names load when first used, and packages kept from others' sight."""

import ast
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any


def lazy_names(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return a package's `__getattr__` and `__dir__`.

    Each name in its `__all__` comes from where its imports under `if TYPE_CHECKING` say, so a type checker
    and a running program cannot disagree.
    """
    module = sys.modules[package]

    def load(name: str) -> Any:
        if name not in module.__all__:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        imports = (n for n in ast.walk(ast.parse(inspect.getsource(module))) if isinstance(n, ast.ImportFrom))
        homes = {alias.name: str(node.module) for node in imports for alias in node.names}
        vars(module)[name] = value = getattr(import_module(homes.get(name) or homes["*"]), name)
        return value

    return load, lambda: list(module.__all__)


@contextmanager
def hidden(package: str) -> Iterator[None]:
    """Make a package look absent for a while, unless it has been imported."""
    hiding = sys.modules.setdefault(package, None) is None  # type: ignore[arg-type]
    try:
        yield
    finally:
        if hiding:
            del sys.modules[package]
