"""`model_bytes` and `scratch_bytes` against the arrays that reach the kernels."""

import sys

import numpy as np
import pytest
from lexitree.common.arrays import aligned_zeros, frozen
from lexitree.models import compress
from lexitree.models.scorer_choice import choose_scorer
from numpy.lib.array_utils import byte_bounds
from support import random_features, random_model

CASES = [
    ("continuous", None, {}),
    ("tied", None, {}),
    ("semi", "roughen", {"target": 4, "minimum": 2}),
    ("continuous", "svq", {"codewords": 20}),
    ("tied", "svq", {"codewords": 32}),
    ("continuous", "kernels", {"budget": 39 * 4}),
    ("continuous", "csvq", {}),
    ("continuous", "csvq", {"codewords": 65536, "width": 2}),
    ("continuous", "scalar", {"rows": 20}),
    ("continuous", "select", {}),
    ("continuous", "integer", {}),
]


def arrays_in(item):
    if isinstance(item, np.ndarray):
        return [item]
    return [array for member in item for array in arrays_in(member)] if isinstance(item, tuple | list) else []


def distinct_bytes(arrays):
    total = reached = 0
    for start, stop in sorted(map(byte_bounds, arrays)):
        total, reached = total + max(stop - max(start, reached), 0), max(stop, reached)
    return total


def arrays_given_to_kernels(scorer, features, monkeypatch):
    """All but the features and the rows of scores. They are kept alive, so a temporary counts each time."""
    out, given = aligned_zeros((len(features), scorer.width), scorer.row_type), []
    scorer.start()(features, out)

    def watched(kernel):
        return lambda *arguments: (given.extend(arrays_in(arguments)), kernel(*arguments))[1]

    for name, module in list(sys.modules.items()):
        for key, value in list(vars(module).items()) if name.startswith("lexitree.models.scorers.") else ():
            if getattr(value, "targetoptions", {}).get("nogil"):
                monkeypatch.setattr(module, key, watched(value))
            elif key == "specialised":
                monkeypatch.setattr(module, key, lambda kernel: kernel)
    scorer.start()(features, out)
    monkeypatch.undo()
    return [array for array in given if not any(np.may_share_memory(array, own) for own in (features, out))]


@pytest.mark.parametrize(("tying", "method", "options"), CASES)
def test_the_figures_are_what_the_kernels_read(tying, method, options, monkeypatch):
    source = random_model(tying, size=20, senones=150)
    is_compressed = method not in (None, "integer")
    model = compress(source, method, **options) if is_compressed else source
    scorer = choose_scorer(model, {} if is_compressed else {"kind": method or ""})[1]
    given = arrays_given_to_kernels(scorer, frozen(random_features(source, 64), np.float32), monkeypatch)
    shared, own = (distinct_bytes([a for a in given if a.flags.writeable == wanted]) for wanted in (False, True))
    # A few numbers are passed singly, or are constants of the module.
    assert scorer.model_bytes == pytest.approx(shared, abs=600)
    assert scorer.scratch_bytes == pytest.approx(own, abs=64)
    assert own > 0
