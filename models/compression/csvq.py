"""Contextual sub-vector quantization (Zouari and Chollet, 2009, section 3.2).

Each sub-vector of each Gaussian is replaced by the nearest, in symmetric KL, of the context-independent
(CI) ones. Only those are then evaluated, and the senones keep their own weights.
"""

import numpy as np

from ...common.arrays import Array
from ...common.errors import require
from ...common.progress import Progress, tracked
from ..model import AcousticModel
from . import select
from .clustering import nearest, stream_gaussians
from .context_independent import context_independent_gaussians
from .merging import Gaussians
from .options import CsvqOptions, SelectOptions
from .subvectors import lookup_parameters, partition


def run(model: AcousticModel, options: CsvqOptions, progress: Progress) -> AcousticModel:
    tying = model.tying
    require(tying.is_continuous, f"csvq needs a continuous model, not a {tying.kind} one; run 'compress shorten' first")
    merged_size = options.gaussians if options.variant == "hierarchical" else None
    by_stream = [context_independent_gaussians(model, stream, merged_size) for stream in range(len(tying.streams))]
    phone, state = model.phones.senone_owners(tying.senones)
    groups: dict[str, Array] = {"state": phone * model.phones.states + state, "phone": phone}
    group_of = groups.get(options.variant, np.zeros_like(phone))
    member_groups = np.repeat(group_of, model.mixtures.size)

    parts, codebooks, labels = partition(model, options.partition, options.width), [], []
    for stream, dimensions in tracked(parts, "mapping", progress):
        (codewords, owners), columns = by_stream[stream], dimensions - tying.streams[stream].start
        means, variances = codewords.means[:, columns], codewords.variances[:, columns]
        gaussians, own = stream_gaussians(model, stream, dimensions), np.zeros(len(member_groups), np.int64)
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
