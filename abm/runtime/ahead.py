"""Compiling the largest kernel in a second process, while this one compiles the others. They meet in the disk cache."""

import atexit
import os
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any, get_type_hints

from numba import types

from abm.processes import Process, start_helper, stop_helper
from abm.runtime.linking import watchers


class Helper:
    """The process that compiles one kernel. If it cannot start or it fails, the kernel is compiled here as usual."""

    def __init__(self, kernel: Any) -> None:
        self.kernel, self._started = kernel, False
        self._process: Process | None = None

    def start(self) -> None:
        """Begin, once, if there is a second core."""
        if not self._started:
            self._started, function = True, self.kernel.py_func
            self._process = start_helper(compile_here, function.__module__, function.__name__)
            atexit.register(self._stop)

    def wait(self) -> None:
        """Return when it has ended, and meanwhile pass on its progress."""
        if self._process and self._process.stdout:
            for line in self._process.stdout:
                with suppress(ValueError):  # a library may print too
                    for watcher in watchers:
                        watcher(float(line))
            self._stop()

    def _stop(self) -> None:
        stop_helper(self._process)
        self._process = None


def compile_here() -> None:
    """Compile the kernel that the command line names, for the tables and integers that it is annotated with."""
    kernel = getattr(import_module(sys.argv[1]), sys.argv[2])
    kinds = [kind for name, kind in get_type_hints(kernel.py_func).items() if name != "return"]
    watchers.append(lambda share: print(share, flush=True))
    kernel.compile(tuple(getattr(kind, "_numba_type_", types.int64) for kind in kinds))
    os._exit(0)  # tidying up would keep the other process waiting
