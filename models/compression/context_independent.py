"""The Gaussians of a model's context-independent senones, which the contextual methods use as codewords."""

import numpy as np

from ...common.arrays import Array
from ..model import AcousticModel
from .merging import Gaussians, fixed_cut, merge_trees, pool
from .shorten import senone_gaussians


def context_independent_gaussians(
    model: AcousticModel, stream: int, merged_size: int | None
) -> tuple[Gaussians, Array]:
    """Those of one stream in a row, each state's merged down to `merged_size` if given, and the senone of each."""
    senones = np.unique(model.phones.senones[: len(model.phones.names)])
    gaussians = senone_gaussians(model, senones, stream)
    if merged_size is not None and merged_size < model.mixtures.size:
        gaussians = pool(gaussians, fixed_cut(merge_trees(gaussians, "likelihood"), merged_size), merged_size)
    present = gaussians.counts > 0
    return Gaussians(*(array[present].astype(np.float64) for array in gaussians)), senones[np.nonzero(present)[0]]
