"""Drawing figures in a second process, which loads Matplotlib while this one simulates."""

import gc
import io
import os
import pickle
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Self

from abm.processes import fork_helper, stop_helper

Order = tuple[str, tuple[Any, ...]]  # a function that returns a figure, as `module:name`, and its arguments


def _png(order: Order) -> bytes:
    from abm.results.style import DPI, write_figure

    figure = resolve_name(order[0])(*order[1])
    figure.set_dpi(DPI)
    figure.get_layout_engine().execute(figure)  # or saving would draw it twice
    figure.set_layout_engine(None)
    write_figure(figure, buffer := io.BytesIO(), "png")
    return buffer.getvalue()


class Painter:
    """Takes orders for PNG files. If no process is started, or it fails or warns, they are drawn here instead."""

    def __init__(self, aside: bool) -> None:
        self._orders: dict[str, Order] = {}
        self._process = fork_helper(paint, "pandas") if aside else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        stop_helper(self._process)

    def order(self, name: str, function: str, *arguments: Any) -> None:
        """Ask for the figure that a function, named as `module:name`, makes of some plain data."""
        self._orders[name] = function, arguments
        if self._process and self._process.stdin:
            with suppress(OSError):
                pickle.dump(self._orders[name], self._process.stdin)
                self._process.stdin.flush()

    def write(self, folder: Path) -> None:
        """Wait for the figures, and put them in a folder."""
        drawn = []
        if self._process and self._process.stdin and self._process.stdout:
            with suppress(Exception):  # whatever went wrong there is told when it does so here
                self._process.stdin.close()
                drawn = pickle.load(self._process.stdout)
        if len(drawn) != len(self._orders) or not all(drawn):
            drawn = [_png(order) for order in self._orders.values()]
        for name, png in zip(self._orders, drawn, strict=True):
            (folder / name).write_bytes(png)


def _begin(order: Order) -> Callable[[], bytes]:
    """Start on a figure, and return what waits for it, which gives nothing if it failed.

    Where forking is safe, the next figure need not wait its turn.
    """
    if sys.platform != "linux":
        png = _png(order)
        return lambda: png
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        try:
            os.close(reading)  # so that it ends if no one is left to read
            with os.fdopen(writing, "wb") as pipe:
                pipe.write(_png(order))
            os._exit(0)
        finally:
            os._exit(1)
    os.close(writing)

    def finish() -> bytes:
        with os.fdopen(reading, "rb") as pipe:
            png = pipe.read()
        return b"" if os.waitpid(child, 0)[1] else png

    return finish


def paint() -> None:
    """Draw each order that comes in, and send them all back when there are no more."""
    gc.disable()  # it is short-lived, and collecting would copy the memory that it shares with its forks
    import pandas  # noqa: F401  # the orders hold its tables

    from abm.results import style

    style.write_figure(style.ShownFigure((0.1, 0.1)), io.BytesIO(), "png")  # loads what writes a PNG
    warnings.simplefilter("error", UserWarning)
    begun = []
    with suppress(EOFError):
        while True:
            begun.append(_begin(pickle.load(sys.stdin.buffer)))
    pickle.dump([finish() for finish in begun], sys.stdout.buffer)
    sys.stdout.flush()
    os._exit(0)  # tidying up would keep the other process waiting
