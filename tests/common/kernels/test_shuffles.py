import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from lexitree.common.kernels import shuffles, simd
from lexitree.common.kernels.decorators import kernel
from numba.core import codegen


@kernel
def look_up_in_every_shape(table, indices, out):
    simd.store(out, 0, shuffles.look_up(simd.load(table, 0, 16), simd.load(indices, 0, 64)))
    simd.store(out, 1, shuffles.look_up(simd.load(table, 0, 32), simd.load(indices, 0, 16)))
    simd.store(out, 2, shuffles.look_up(simd.load(table, 0, 64), simd.load(indices, 0, 128)))
    simd.store(out, 3, shuffles.look_up(simd.load(table, 0, 128), simd.load(indices, 0, 32)))
    simd.store(out, 4, shuffles.look_up(simd.load(table, 0, 256), simd.load(indices, 0, 64)))


def test_look_up():
    random = np.random.default_rng(0)
    for _ in range(40):
        (table, indices), out = random.integers(0, 256, (2, 256), np.uint8), np.zeros((5, 128), np.uint8)
        look_up_in_every_shape(table, indices, out)
        for row, entries, lanes in zip(out, (16, 32, 64, 128, 256), (64, 16, 128, 32, 64), strict=True):
            np.testing.assert_array_equal(row[:lanes], table[indices[:lanes].astype(int) % entries])


@pytest.mark.parametrize(
    ("path", "features"), [("avx512", "+avx512bw"), ("avx2", "+avx2"), ("ssse3", "+ssse3"), ("portable", "+sse2")]
)
def test_the_other_x86_paths(path, features):
    if platform.machine() != "x86_64" or features not in codegen.get_host_cpu_features().split(","):
        pytest.skip(f"this CPU lacks {features}")
    code = f"import runpy; t = runpy.run_path({__file__!r}); t['test_look_up'](); print(t['shuffles'].PATH_NAME)"
    settings = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | settings, capture_output=True, text=True)
    assert done.stdout.strip() == path, done.stderr
