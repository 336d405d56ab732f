"""Most laptops have AVX2 and no AVX-512, and LLVM makes other code for them from the same kernels."""

import os
import sys
from pathlib import Path

import pytest
from llvmlite.binding import get_host_cpu_features

FEATURES = ("avx2", "fma", "bmi", "bmi2", "popcnt", "lzcnt")
# Compiling is the cost, so these take each kernel whose code depends on the vectors' width in one shape.
TESTS = [
    "models/scorers/test_scorers.py::test_baseline_with_mixtures_of_different_sizes",
    "models/scorers/test_scorers.py::test_integer",
    "models/scorers/test_scorers.py::test_integer_sums_never_overflow",
    "models/scorers/test_scorers.py::test_select_in_16_bits",
    "models/scorers/test_scorers.py::test_vector_functions",
    "models/scorers/test_narrow_scorers.py",
    "models/scorers/test_tied_svq.py::test_the_kernel_scores_the_expanded_model",
    "models/whisper/test_whisper_network.py::test_the_shortlist_holds_the_best_of_the_exact_scores",
    "models/whisper/test_whisper_network.py::test_the_aligning_heads_attention_is_the_oracles",
    "decoder/search/test_search.py::test_integer_rows_give_what_their_values_as_floats_do",
    "frontend/features/test_frontend.py::test_cepstra_match_a_plain_transform",
    "frontend/voice/test_voice.py::test_the_nearest_gaussian_is_mostly_found",
]


@pytest.mark.skipif("NUMBA_CPU_NAME" in os.environ, reason="this is already a run for another processor")
def test_kernels_with_avx2_alone(shell):
    if not all(get_host_cpu_features().get(name) for name in FEATURES):
        pytest.skip("this CPU has no AVX2")
    files = [Path(__file__).parents[2] / test for test in TESTS]
    command = [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", *files]
    settings = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ",".join(f"+{name}" for name in FEATURES)}
    run = shell(command, env=os.environ | settings)
    assert run.code == 0, run.out
