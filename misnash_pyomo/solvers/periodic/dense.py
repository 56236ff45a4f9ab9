"""Dense elimination in place, by BLAS and LAPACK routines that leave other threads running.

SciPy's Python wrappers of them hold the GIL, and copy any block that is not contiguous.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from scipy.linalg import lapack

from misnash_pyomo.support.arrays import Floats

# Where rounding leaves a block indefinite, these shares of its diagonal's sizes are added to it.
_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-9, 1e-6, 1e-3, 1.0)
HELD = 1e100  # Stands for an infinite diagonal entry, which LAPACK cannot take.
_KINDS: dict[type, Any] = {int: ctypes.c_int, float: ctypes.c_double, bytes: ctypes.c_char}


@cache
def _routine(library: str, name: str, arguments: int) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


def _call(library: str, name: str, *arguments: Any) -> None:
    """Fortran takes everything by address. It sees our lower triangles as upper ones."""

    def address(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.ctypes.data
        return ctypes.byref(_KINDS[type(value)](value))

    _routine(library, name, len(arguments))(*map(address, arguments))


class Pivot:
    """Eliminates the first `count` unknowns of `front`, and leaves the rest their Schur complement.

    `front` is a block of a C-ordered array. Of a `definite` one only the lower triangle counts.
    `sizes` are those of the terms that its pivots were summed from.
    """

    def __init__(
        self, front: Floats, count: int, definite: bool, sizes: Floats | None = None
    ) -> None:
        self._front, self._count, self._order = front, count, np.arange(count)
        self._stride, self._definite = front.strides[0] // front.itemsize, definite
        pivots, below = front[:count, :count], front[count:]
        np.fill_diagonal(pivots, np.clip(pivots.diagonal(), -HELD, HELD))
        if sizes is None:
            sizes = np.abs(pivots.diagonal())
            sizes = sizes + definite * (sizes * (sizes < HELD)).mean()
        if definite:
            self._cholesky(pivots, sizes)
        else:
            self._lu(pivots, np.sqrt(np.where(sizes > 0, sizes, 1.0)))
        if rest := len(below):
            own, stride = (front, self._stride), self._stride
            triangle = (b"U", b"T", b"N") if definite else (b"L", b"N", b"N")
            _call("blas", "dtrsm", b"L", *triangle, count, rest, 1.0, *own, below, stride)
            if definite:
                update = -1.0, below, stride, 1.0, below[:, count:], stride
                _call("blas", "dsyrk", b"U", b"T", rest, count, *update)
            else:
                front[:count, count:] = front[self._order, count:] / self._scale[:, None]
                beside = front[:, count:], stride
                _call("blas", "dtrsm", b"R", b"U", b"N", b"U", rest, count, 1.0, *own, *beside)
                below[:, count:] -= below[:, :count] @ front[:count, count:]

    def _cholesky(self, pivots: Floats, sizes: Floats) -> None:
        """If the pivots are far from definite, the result is NaN."""
        saved, failed = pivots.copy(), np.zeros(1, np.intc)
        for shift in (*_SHIFTS, np.nan):
            _call("lapack", "dpotrf", b"U", self._count, pivots, self._stride, failed)
            if not failed[0]:
                break
            pivots[:] = saved + np.diag(shift * sizes)

    def _lu(self, pivots: Floats, scale: Floats) -> None:
        """Of the rows divided by `scale`, with partial pivoting."""
        pivots[:], swaps, _ = lapack.dgetrf(pivots / scale[:, None])
        self._order = lapack.dlaswp(self._order[:, None] * 1.0, swaps)[:, 0].astype(int)
        self._scale = scale[self._order]
        # A pivot that has cancelled is rounding error, and is kept off 0.
        least, found = _SHIFTS[0] * scale, pivots.diagonal()
        np.fill_diagonal(pivots, np.where(np.abs(found) < least, least, found))

    def forward(self, right: Floats) -> None:
        """Carry the elimination into a contiguous right-hand side."""
        count = self._count
        if not self._definite:
            right[:count] = right[self._order] / self._scale
        self._triangular(right, b"U", b"T", b"N" if self._definite else b"U")
        right[count:] -= self._front[count:, :count] @ right[:count]

    def backward(self, right: Floats) -> None:
        """Finish the solution, whose entries from `count` on are known."""
        count, front = self._count, self._front.T if self._definite else self._front
        right[:count] -= front[:count, count:] @ right[count:]
        self._triangular(right, *((b"U", b"N") if self._definite else (b"L", b"T")), b"N")

    def _triangular(self, right: Floats, *triangle: bytes) -> None:
        _call("blas", "dtrsv", *triangle, self._count, self._front, self._stride, right, 1)
