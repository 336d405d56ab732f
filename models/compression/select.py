"""Codebooks for Gaussian selection (Zouari and Chollet, 2009, sections 2.3 and 3.1).

State-based selection cuts each codebook's merge tree at one or two levels. Model-based selection has one
set of codewords for a whole stream: from k-means (classic), the context-independent Gaussians
(contextual), or those after merging (hierarchical). All become the forest that `scorers.select` walks.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.errors import ConfigError, require
from ...common.progress import Progress, tracked
from ..model import AcousticModel
from ..scorers import LOOKUP_SCORERS
from .clustering import grown_codebook, nearest, stream_gaussians
from .context_independent import context_independent_gaussians
from .merging import Gaussians, fixed_cut, merge_trees, pool
from .options import SelectOptions

# By default, codewords take this share of the likelihoods that a model-based selection may compute.
_CODEWORD_SHARE = 0.25
_MOST_DEFAULT_CODEWORDS = 1024
_ITERATIONS = 6
_CHUNK = 256


class _Level(NamedTuple):
    codewords: Gaussians
    # For the top level, the group that a codeword competes in; below, its codeword in the level above.
    parent: Array


def run(model: AcousticModel, options: SelectOptions, progress: Progress) -> AcousticModel:
    by_state = options.variant == "state"
    if not by_state and (options.second_level or options.shortlist):
        raise ConfigError("--second-level and --shortlist need --variant state")
    random = np.random.default_rng(options.seed)
    # A look-up model keeps its tables, and selection then saves look-ups.
    parameters = dict(model.parameters if model.scorer_kind in LOOKUP_SCORERS else model.mixtures.to_arrays())
    parameters.pop("cost_bits", None)
    if model.tying.is_continuous and not by_state and "indices" not in parameters:
        parameters["cost_bits"] = np.array([16], np.int32)
    for stream in tracked(range(len(model.tying.streams)), "building codebooks", progress):
        gaussians = stream_gaussians(model, stream, model.tying.streams[stream])
        if by_state:
            levels, leaf_parent = _state_levels(gaussians, model.tying.codebooks, options)
            budget = options.keep
        else:
            levels, leaf_parent = _model_level(model, stream, gaussians, options, random)
            budget = int(options.share / 100 * np.count_nonzero(gaussians.counts)) - len(levels[0].parent)
            if budget <= 0:
                raise ConfigError("the codewords alone pass --share; raise it, or lower --codewords")
        for depth, (codewords, parent) in enumerate(levels):
            # Within a state, a heavier cluster adds more to the sum.
            bias = np.log(np.maximum(codewords.counts, 1e-30)) * by_state
            arrays = {"means": codewords.means, "variances": codewords.variances, "bias": bias}
            parameters |= {f"s{stream}.l{depth}.{name}": a.astype(np.float32) for name, a in arrays.items()}
            parameters[f"s{stream}.l{depth}.parent"] = parent.astype(np.int32)
        parameters[f"s{stream}.leaf_parent"] = leaf_parent.astype(np.int32)
        parameters[f"s{stream}.limits"] = np.array([len(levels), budget, not by_state, options.shortlist], np.int32)
    return model.with_parameters("select", parameters | {"penalty": np.array([options.penalty], np.float32)})


def _state_levels(gaussians: Gaussians, codebooks: int, options: SelectOptions) -> tuple[list[_Level], Array]:
    grouped = Gaussians(*(a.reshape(codebooks, -1, *a.shape[1:]) for a in gaussians))
    size = grouped.counts.shape[1]
    cuts = [options.codewords or max(round(size**0.5), 1), *filter(None, [options.second_level])]
    if cuts != sorted(set(cuts)) or cuts[-1] >= size:
        raise ConfigError(
            f"--codewords must be below --second-level, and both below the {size} Gaussians of a codebook"
        )
    trees = merge_trees(grouped._replace(counts=grouped.counts * codebooks), options.metric)
    rows, levels = np.arange(codebooks)[:, None], []
    above = np.broadcast_to(rows, grouped.counts.shape)
    for cut in cuts:
        labels, parent = fixed_cut(trees, cut), np.zeros((codebooks, cut), np.int64)
        parent[rows, labels] = above
        chunks = (slice(first, first + _CHUNK) for first in range(0, codebooks, _CHUNK))
        pooled = [pool(Gaussians(*(a[chunk] for a in grouped)), labels[chunk], cut) for chunk in chunks]
        flat = (np.concatenate(a).reshape(codebooks * cut, *a[0].shape[2:]) for a in zip(*pooled, strict=True))
        levels.append(_Level(Gaussians(*flat), parent.ravel()))
        above = rows * cut + labels
    return levels, above.ravel()


def _model_level(
    model: AcousticModel, stream: int, gaussians: Gaussians, options: SelectOptions, random: np.random.Generator
) -> tuple[list[_Level], Array]:
    affordable = int(
        min(_CODEWORD_SHARE * options.share / 100 * np.count_nonzero(gaussians.counts), _MOST_DEFAULT_CODEWORDS)
    )
    if options.variant == "classic":
        codebook, labels = grown_codebook(gaussians, options.codewords or max(affordable, 1), _ITERATIONS, random)
    else:
        merged_size = None
        if options.variant == "hierarchical":
            merged_size = options.codewords or max(affordable // (len(model.phones.names) * model.phones.states), 1)
        else:
            require(
                model.tying.is_continuous,
                "in a tied model every Gaussian is context-independent; use another --variant",
            )
        codewords, _ = context_independent_gaussians(model, stream, merged_size)
        codebook = (codewords.means, codewords.variances)
        labels = nearest(gaussians, codebook, "symmetric")
    used, labels = np.unique(labels, return_inverse=True)
    codewords = Gaussians(codebook[0][used], codebook[1][used], np.bincount(labels, gaussians.counts))
    return [_Level(codewords, np.zeros(len(used)))], labels
