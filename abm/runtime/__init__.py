"""What kernels are written in: vectors, shared tables, random streams, samplers and threads. None is public."""

import sys
from importlib import import_module
from importlib.util import find_spec

from abm.lazy import hidden


def _import_numba() -> None:
    """Import Numba, which would take a user's folder or script named `coverage` for the package of that name."""
    if "coverage" in sys.modules or (spec := find_spec("coverage")) is None:
        return
    if spec.origin is None or spec.submodule_search_locations is None:
        with hidden("coverage"):
            import_module("numba")


_import_numba()
