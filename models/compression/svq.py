"""Sub-vector clustering (Ravishankar, Bisiani and Thayer, 1997, section 2.1).

`euclidean` is the paper's k-means, on means and variances side by side. `kl` minimises the divergence
from each Gaussian to its codeword, weighted by use, which is the likelihood that the model loses.
"""

import numpy as np

from ...common.progress import Progress, tracked
from ..model import AcousticModel
from .clustering import grown_codebook, k_means, stream_gaussians
from .options import SvqOptions
from .subvectors import lookup_parameters, partition, quick_sizes

# The most sub-vectors that leave the model a tenth of its size.
_WIDTH = 1.45
_CODEWORDS = 256


def run(model: AcousticModel, options: SvqOptions, progress: Progress) -> AcousticModel:
    parts = partition(model, options.partition, max(options.width or _WIDTH, 1))
    random, codebooks, labels = np.random.default_rng(options.seed), [], []
    for (stream, dimensions), quick_size in zip(
        tracked(parts, "clustering", progress), quick_sizes(parts), strict=True
    ):
        gaussians, size = (
            stream_gaussians(model, stream, dimensions),
            options.codewords or (quick_size if options.partition == "fine" else _CODEWORDS),
        )
        if options.metric == "euclidean":
            gaussians = gaussians._replace(counts=np.sign(gaussians.counts))
            codebook, own = k_means(gaussians, size, options.metric, options.iterations, random)
        else:
            codebook, own = grown_codebook(gaussians, size, options.iterations, random)
        codebooks.append(codebook)
        labels.append(own)
    return model.with_parameters("svq", lookup_parameters(model, parts, codebooks, labels))
