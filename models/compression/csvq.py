"""Contextual sub-vector quantization (Zouari and Chollet, 2009, section 3.2).

Each sub-vector of each Gaussian is replaced by the nearest, in symmetric KL, of the context-independent
(CI) ones. Only those are then evaluated, and the senones keep their own weights.

Departure: unless --codewords says otherwise, a sub-vector of the fine partition keeps only as many CI Gaussians as
byte shuffles can read: those nearest to the centres of the model's clusters. The paper keeps them all.
"""

import numpy as np

from ...common.arrays import Array
from ...common.errors import ConfigError, require
from ...common.progress import Progress, tracked
from ..model import AcousticModel
from . import select
from .clustering import Codebook, grown_codebook, nearest, stream_gaussians
from .context_independent import context_independent_gaussians
from .merging import Gaussians
from .options import CsvqOptions, SelectOptions
from .subvectors import lookup_parameters, partition, quick_sizes

_ITERATIONS = 5


def _most_useful(candidates: Codebook, gaussians: Gaussians, size: int, random: np.random.Generator) -> Array:
    centres, _ = grown_codebook(gaussians, size, _ITERATIONS, random)
    return np.unique(nearest(Gaussians(*centres, np.ones(len(centres[0]))), candidates, "symmetric"))


def run(model: AcousticModel, options: CsvqOptions, progress: Progress) -> AcousticModel:
    tying = model.tying
    require(tying.is_continuous, f"csvq needs a continuous model, not a {tying.kind} one; run 'compress shorten' first")
    if options.codewords and options.variant in ("state", "phone"):
        raise ConfigError("--codewords needs --variant all or hierarchical")
    merged_size = options.gaussians if options.variant == "hierarchical" else None
    by_stream = [context_independent_gaussians(model, stream, merged_size) for stream in range(len(tying.streams))]
    phone, state = model.phones.senone_owners(tying.senones)
    groups: dict[str, Array] = {"state": phone * model.phones.states + state, "phone": phone}
    group_of = groups.get(options.variant, np.zeros_like(phone))
    member_groups = np.repeat(group_of, model.mixtures.size)

    parts, codebooks, labels = partition(model, options.partition, options.width), [], []
    random = np.random.default_rng(options.seed)
    for (stream, dimensions), quick_size in zip(tracked(parts, "mapping", progress), quick_sizes(parts), strict=True):
        (codewords, owners), columns = by_stream[stream], dimensions - tying.streams[stream].start
        means, variances = codewords.means[:, columns], codewords.variances[:, columns]
        gaussians, own = stream_gaussians(model, stream, dimensions), np.zeros(len(member_groups), np.int64)
        size = options.codewords or (quick_size if options.partition == "fine" else len(means))
        if options.variant not in groups and size < len(means):
            kept = _most_useful((means, variances), gaussians, size, random)
            means, variances, owners = means[kept], variances[kept], owners[kept]
        for group in np.unique(group_of):
            members, allowed = member_groups == group, np.flatnonzero(group_of[owners] == group)
            # A model whose CI senones are tied across states may leave a group without its own.
            allowed = allowed if len(allowed) else np.arange(len(owners))
            chosen = nearest(
                Gaussians(*(a[members] for a in gaussians)), (means[allowed], variances[allowed]), "symmetric"
            )
            own[members] = allowed[chosen]
        codebooks.append((means, variances))
        labels.append(own)
    quantized = model.with_parameters("csvq", lookup_parameters(model, parts, codebooks, labels))
    return select.run(quantized, SelectOptions(), progress) if options.select else quantized
