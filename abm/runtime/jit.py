"""How kernels are compiled and cached."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import binding
from numba import extending, njit
from numba.core import caching, codegen, config
from numba.core.runtime import rtsys

from abm.runtime.ahead import Helper
from abm.runtime.linking import KernelCompiler, offer_to_kernels

Function = TypeVar("Function", bound=Callable[..., Any])


def source_digest(*folders: Path) -> str:
    """Return a short hash of every source file under some folders, whatever their line ends."""
    paths = (path for folder in folders for path in sorted(folder.rglob("*.py"), key=Path.as_posix))
    source = b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in paths)
    return hashlib.sha256(source).hexdigest()[:12]


def _build() -> str:
    """Return a short hash of all that machine code depends on: the source, the compiler and the processor."""
    processor = (
        config.CPU_NAME or binding.get_host_cpu_name(),
        config.CPU_FEATURES,
        codegen.get_host_cpu_features(),
    )
    return hashlib.sha256(repr((DIGEST, numba.__version__, processor)).encode()).hexdigest()[:12]


_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
DIGEST = source_digest(Path(__file__).parent, Path(__file__).parents[1] / "kernels")
BUILD = _build()


# Numba's int() leaves narrow integers narrow, and would compile a callee once for each width.
wide: Callable[[Any], int] = np.int64  # type: ignore[assignment]


_helpers: list[Helper] = []


class _Cache(caching.FunctionCache):
    """Numba's cache on disk, which loads machine code without first importing all that the compiler can translate."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        for helper in _helpers:
            if helper.kernel.py_func is self._py_func:
                helper.wait()
            elif not is_cached(helper.kernel):
                helper.start()
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def ahead(dispatcher: Function) -> Function:
    """Have an `entry` compiled in another process, from the first time that any other is needed."""
    _helpers.append(Helper(dispatcher))
    return dispatcher


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls. It releases the GIL and is cached on disk."""
    # Numba's cache notices edits to the function's own file only. Its key includes the name.
    function.__qualname__ += f"_{BUILD}"
    dispatcher = njit(nogil=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)
    dispatcher._cache = _Cache(function)  # noqa: SLF001
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    offer_to_kernels(function, inline=False)
    return function


def inline(function: Function) -> Function:
    """Compile a function into its callers, so that vectors stay in registers."""
    offer_to_kernels(function, inline=True)
    return function


def intrinsic(define: Callable[..., Any]) -> Callable[..., Any]:
    """Define an operation by the LLVM code that it stands for. Callers leave out its first argument."""
    return extending.intrinsic(define)


def is_cached(function: Any) -> bool:
    """Return whether the disk cache holds an `entry` kernel for this processor."""
    pattern = f"*.{function.__name__}_{BUILD}*.py{sys.version_info[0]}{sys.version_info[1]}.nbi"
    return any(Path(function.stats.cache_path).glob(pattern))
