"""Memory for tables that are sized for the worst case, and mostly stay untouched."""

import mmap

import numpy as np
from numpy.typing import DTypeLike

from ...common.arrays import Array


def paged_zeros(count: int, dtype: DTypeLike) -> Array:
    """Only the pages that are written cost memory, and it goes back to the system with the array.

    numpy's zeros promise neither: they may come from the heap, which clears and keeps them, or in huge pages.
    """
    pages = mmap.mmap(-1, max(count * np.dtype(dtype).itemsize, 1), access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, dtype, count)
