"""Scorers turn feature blocks into senone-score blocks. A new one is a file here and a line in `SCORERS`."""

import importlib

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


def scorer_class(kind: str, tying: Tying) -> type[Scorer]:
    if kind in LOOKUP_SCORERS and not tying.is_continuous:
        from .tied_lookup import TiedLookupScorer

        return TiedLookupScorer
    return getattr(importlib.import_module(f"{__name__}.{kind}"), SCORERS[kind])
