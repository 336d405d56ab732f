"""Shared scalar kernels (Li, Soong, Myrvoll and Wang, 2005, equation 6).

    log N(x) = sum over dimensions i of table[i][index[i]],   table[i][k] = log N(x_i; kernel k of i)

This is look-up with sub-vectors of one dimension and one-byte indices, so the look-up kernel is compiled
for that shape. It makes more look-ups than SVQ, into tables that are small enough for registers or the nearest cache.
"""

from .svq import SvqScorer


class KernelScorer(SvqScorer):
    pass
