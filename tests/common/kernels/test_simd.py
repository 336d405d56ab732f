import numpy as np
import pytest
from lexitree.common.kernels import simd
from lexitree.common.kernels.decorators import kernel


@kernel
def first_lanes_as_bits(values, count):
    return simd.bits(simd.first_lanes(simd.load(values, 0, 32), count))


@pytest.mark.parametrize("kind", [np.uint8, np.int16, np.float32])
def test_first_lanes(kind):
    assert [first_lanes_as_bits(np.zeros(32, kind), count) for count in range(33)] == [2**n - 1 for n in range(33)]
