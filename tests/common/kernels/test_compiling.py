from typing import NamedTuple

import numpy as np
import pytest
from lexitree.common.kernels.decorators import inline, kernel


class Inner(NamedTuple):
    values: np.ndarray
    is_negated: bool


class Outer(NamedTuple):
    inner: Inner
    factor: float


@inline
def scaled(outer, at):
    value = outer.inner.values[at] * outer.factor
    return -value if outer.inner.is_negated else value


@kernel
def total(outer, count):
    if count > len(outer.inner.values):
        raise ValueError("too many")
    result = scaled(outer, 0) + scaled(outer, 1)
    for at in range(2, count):
        result += scaled(outer, at)
    return result


@kernel
def twice(outer, count):
    return 2 * total(outer, count)


@pytest.mark.parametrize("is_negated", [False, True])
def test_kernels_call_helpers_and_each_other(is_negated):
    outer, expected = Outer(Inner(np.arange(1.0, 6), is_negated), 3.0), -45 if is_negated else 45
    assert (total(outer, 5), twice(outer, 5)) == (expected, 2 * expected)
    with pytest.raises(ValueError, match="too many"):
        twice(outer, 6)


def test_constant_arguments_compile_nothing_more(monkeypatch, tmp_path):
    monkeypatch.setenv("LEXITREE_CACHE", str(tmp_path))
    assert kernel(total.py_func)(Outer(Inner(np.ones(3), False), 1.0), 3) == 3
    assert len(scaled.signatures) == 1


def test_python_cannot_call_a_helper():
    with pytest.raises(TypeError, match="only kernels can call scaled"):
        scaled(Outer(Inner(np.ones(1), False), 1.0), 0)
