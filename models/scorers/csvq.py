"""Contextual sub-vector quantization (Zouari and Chollet, 2009, section 3.2).

It scores as SVQ does. Only the codewords differ: they are the model's context-independent Gaussians.
"""

from .svq import SvqScorer


class ContextualScorer(SvqScorer):
    pass
