"""Views for use inside a kernel, which cost nothing.

numba's own slices count references, atomically, and its `reshape` calls into C. A step takes some
sixty views, and those two would make up a third of its time.
"""

from typing import Any, TypeVar

import numba
from numba.extending import intrinsic

from shiftwatch.base.arrays import Floats, Ints, part_of_kernel

_Array = TypeVar("_Array", Floats, Ints)


@intrinsic  # type: ignore[untyped-decorator]
def _address(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.gep(data, [arguments[1]])

    return numba.types.CPointer(array.dtype)(array, numba.intp), generate


@part_of_kernel
def cells(array: _Array, offset: int, shape: tuple[int, ...]) -> _Array:
    """Cells of a contiguous array, unchecked. Something else must keep the array alive."""
    found: _Array = numba.carray(_address(array, offset), shape)
    return found
