"""The cores at hand, and helpers that work on a second one."""

import os
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TypeAlias

_IN_HELPER = "SCHISTOSIM_HELPER"


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Fork:
    """A copy of this process that calls a function, with the parts of `subprocess.Popen` that a helper needs."""

    def __init__(self, function: Callable[[], None]) -> None:
        (source, sending), (receiving, sink) = os.pipe(), os.pipe()
        self.pid, self._ended = os.fork(), False
        if self.pid == 0:
            try:
                os.environ[_IN_HELPER] = "1"
                for standard, own in enumerate((source, sink, os.open(os.devnull, os.O_WRONLY))):
                    os.dup2(own, standard)
                os.closerange(3, max(source, sending, receiving, sink) + 1)
                sys.stdin, sys.stdout = os.fdopen(0), os.fdopen(1, "w")
                function()
            finally:
                os._exit(1)
        os.close(source)
        os.close(sink)
        self.stdin, self.stdout = os.fdopen(sending, "wb"), os.fdopen(receiving, "rb")

    def kill(self) -> None:
        if not self._ended:  # or its number may be another's
            os.kill(self.pid, signal.SIGKILL)

    def wait(self) -> None:
        self._ended = True
        os.waitpid(self.pid, 0)


Process: TypeAlias = subprocess.Popen[bytes] | _Fork


def _may_help() -> bool:
    return cores() > 1 and _IN_HELPER not in os.environ and not getattr(sys, "frozen", False)


def fork_helper(function: Callable[[], None], shared: str) -> Process | None:
    """Do as `start_helper`, with input piped too. Where it is safe to fork, a `shared` module is imported only once."""
    if sys.platform == "linux" and _may_help():
        import_module(shared)
        with suppress(OSError):
            if len(list(Path("/proc/self/task").iterdir())) == 1:  # another thread might hold a lock
                return _Fork(function)
    return start_helper(function, stdin=subprocess.PIPE)


def start_helper(
    function: Callable[[], None], *arguments: str, stdin: int = subprocess.DEVNULL
) -> Process | None:
    """Call a function in a new process whose output is piped here. Return None if there is no core or no way.

    Unlike `multiprocessing`, this does not import the user's script again.
    """
    if not _may_help():
        return None
    code = (
        f"import gc, sys; gc.set_threshold(50_000); sys.path.insert(0, {str(Path(__file__).parents[1])!r}); "
        f"from {function.__module__} import {function.__name__} as work; work()"
    )
    with suppress(OSError, TypeError):
        return subprocess.Popen(
            [sys.executable, "-P", "-c", code, *arguments],
            env=os.environ | {_IN_HELPER: "1", "OPENBLAS_NUM_THREADS": "1"},  # its idle threads would spin
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
    return None


def stop_helper(process: Process | None) -> None:
    """End a helper, if one was started, and close its pipes."""
    if process:
        for end in (
            process.kill,
            process.wait,
            *(pipe.close for pipe in (process.stdin, process.stdout) if pipe),
        ):
            with suppress(OSError):
                end()
