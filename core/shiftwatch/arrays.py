"""Array types, and the one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Numbers = Any
"""An array or one number. A formula on these is plain numpy for a batch, and is also compiled into
the kernel of a single step, so it uses only what numba knows, and calls no function of ours."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a function of plain arrays, cache it on disk, and let it run without the GIL.

    numba notices a change only in the kernel's own file, so a kernel calls no function and reads
    no constant from another. It compiles once for each memory layout: pass C-contiguous arrays.
    """
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def lean_kernel(function: _Function) -> _Function:
    """A `kernel` that allocates nothing, compiled without reference counting.

    Otherwise each slice taken inside a hot loop costs two atomic operations.
    """
    options = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": False}
    return cast(_Function, numba.njit(**options)(function))


def inlined(function: _Function) -> _Function:
    """Mark a formula that the kernels of one file share."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))
