"""Scorers turn feature blocks into senone-score blocks. A new one is a file here and a line in `SCORERS`.

A kind's module is named after it, but for these:

    kind                 tied                        continuous, with `cost_bits`
    svq, kernels, csvq   tied_lookup, or tied_svq    byte_svq
    scalar                                           shared_scalar
    select                                           cluster_select
    integer                                          continuous_integer (always)

`Scorer.integer_form` may then name another class that suits `top_n`, which is how tied_svq is reached.
"""

import importlib
from collections.abc import Mapping

from ...common.arrays import Array, checked
from ..mixtures import Tying
from .interface import Scorer

__all__: list[str] = []

# The kind, which is also the module's name, and its class. Only the one in use is imported.
SCORERS = {
    "baseline": "BaselineScorer",
    "integer": "IntegerScorer",
    "svq": "SvqScorer",
    "scalar": "ScalarScorer",
    "kernels": "KernelScorer",
    "roughen": "RoughenedScorer",
    "select": "SelectionScorer",
    "csvq": "ContextualScorer",
}
# Those whose parameters are a `lookup.LookupModel`.
LOOKUP_SCORERS = ("svq", "kernels", "csvq")
# The parameter that marks a roughened model whose weights fall off by degrees.
GRADED = "graded"

# A continuous model with the parameter `cost_bits` is scored by a quicker kernel, which rounds differently.
# For each kind: the bits, the module and the class.
_QUICKER_FORMS = dict.fromkeys(LOOKUP_SCORERS, (8, "byte_svq", "ByteSvqScorer")) | {
    "scalar": (8, "shared_scalar", "SharedScalarScorer"),
    "select": (16, "cluster_select", "ClusterSelectionScorer"),
}


def scorer_class(kind: str, tying: Tying, parameters: Mapping[str, Array]) -> type[Scorer]:
    if kind in LOOKUP_SCORERS and not tying.is_continuous:
        from .tied_lookup import TiedLookupScorer

        return TiedLookupScorer
    module, name = kind, SCORERS[kind]
    if kind == "integer" and tying.is_continuous:
        module, name = "continuous_integer", "ContinuousIntegerScorer"
    elif kind in _QUICKER_FORMS and "cost_bits" in parameters:
        bits, module, name = _QUICKER_FORMS[kind]
        checked(parameters, "cost_bits", int, (1,), bits, bits)
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)
