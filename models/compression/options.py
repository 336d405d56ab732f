"""The options of each compression method. They are apart from the methods so that `--help` loads no kernels."""

from dataclasses import dataclass

from ...common.options import Options, option

_SEED = ("Seed of the random choices.", 0, 2**32)
_METRIC = "How far apart two Gaussians are: likelihood loss, or weighted KL."
_PARTITION = "Sub-vectors: fine, the papers' 1, 3, 4 or 7, or dimensions such as 0-5/6-12/13-38."


@dataclass(frozen=True, kw_only=True)
class ShortenOptions(Options):
    """Merge each senone's Gaussians bottom-up. The result is a continuous model."""

    gaussians: int = option(16, "Gaussians to leave in a mixture; with the other cuts, on average.", 1, 4096)
    metric: str = option("likelihood", _METRIC, choices=("likelihood", "kl"))
    cut: str = option("fixed", "Where to cut each merge tree.", choices=("fixed", "weight", "distance"))
    threshold: float = option(0.0, "Least cluster weight, or most merge distance, in place of --gaussians.", 0, 1e15)


@dataclass(frozen=True, kw_only=True)
class SvqOptions(Options):
    """Cluster the Gaussians a few dimensions at a time, and score by table look-up."""

    partition: str = option("fine", _PARTITION)
    width: float = option(0.0, "Dimensions in a sub-vector of the fine partition, on average; 0 to suit.", 0, 256)
    codewords: int = option(0, "Size of each sub-vector's codebook; 0 to suit.", 0, 65536)
    weight_levels: int = option(16, "Tied mixtures: values that a weight can take; 0 keeps the weights.", 0, 16)
    metric: str = option("kl", "k-means by KL, or Euclidean on means and variances.", choices=("kl", "euclidean"))
    iterations: int = option(30, "Rounds of k-means.", 1, 1000)
    seed: int = option(0, *_SEED)


@dataclass(frozen=True, kw_only=True)
class ScalarOptions(Options):
    """Quantize the input, and score by table look-up with no multiplication."""

    levels: int = option(0, "Quantization levels for each dimension; 0 for 64 with shared rows, or else 16.", 0, 256)
    rows: int = option(
        128, "Continuous models: rows of the table that a dimension's Gaussians share; 0 for one each.", 0, 256
    )
    quantizer: str = option("fitted", "Lloyd-Max, or the paper's equal steps.", choices=("fitted", "uniform"))
    truncation: float = option(
        5.0, "Skip Gaussians beyond so many standard deviations, or with shared rows count them; 0 for never.", 0, 100
    )
    mixture: str = option("addlog", "Sum a mixture by the add-log table, or take its best.", choices=("addlog", "max"))
    seed: int = option(0, *_SEED)


@dataclass(frozen=True, kw_only=True)
class KernelsOptions(Options):
    """Share one-dimensional Gaussian kernels, giving more to the dimensions that gain most."""

    budget: int = option(0, "Kernels in all; 0 for 120 a dimension, or no limit with --distortion.", 0, 65536)
    distortion: float = option(0.0, "Stop when a Gaussian's mean symmetric KL falls to this.", 0, 1e6)
    allocation: str = option("greedy", "Greedy, or the same number for all.", choices=("greedy", "uniform"))
    seed: int = option(0, *_SEED)


@dataclass(frozen=True, kw_only=True)
class RoughenOptions(Options):
    """Keep the largest weights of each tied mixture, and lower the rest."""

    steepness: float = option(
        0.0, "The other weights fall off to this power. With 0, any option below floors them, as the paper does.", 0, 20
    )
    target: int = option(0, "Weights to keep in a mixture, on average; 0 to suit.", 0, 4096)
    minimum: int = option(0, "Fewest weights to keep in a mixture; 0 to suit.", 0, 4096)
    floor: float = option(0.0, "The least weight: tiny roughens, about 1e-3 smooths; 0 to suit.", 0, 0.1)
    fixed: bool = option(False, "Keep --target in every mixture, whatever its perplexity.")


@dataclass(frozen=True, kw_only=True)
class SelectOptions(Options):
    """Compute only the Gaussians under the likeliest codewords."""

    variant: str = option(
        "classic",
        "Codewords: each state's own merge tree, k-means over the model, the CI Gaussians, or those merged.",
        choices=("state", "classic", "contextual", "hierarchical"),
    )
    codewords: int = option(0, "For a state, the model (classic) or a CI state (hierarchical); 0 to suit.", 0, 65536)
    share: float = option(20.0, "Model-based: most likelihoods to compute, in percent (C).", 0.1, 200)
    keep: int = option(2, "State-based: codewords to keep at each level.", 1, 4096)
    second_level: int = option(0, "State-based: codewords at a second, finer cut; 0 for one level.", 0, 4096)
    shortlist: int = option(0, "State-based: compute only so many of the heaviest Gaussians; 0 for all.", 0, 4096)
    metric: str = option("likelihood", _METRIC, choices=("likelihood", "kl"))
    penalty: float = option(0.5, "A skipped Gaussian scores as its codeword, less this.", 0, 1000)
    seed: int = option(0, *_SEED)


@dataclass(frozen=True, kw_only=True)
class CsvqOptions(Options):
    """Use the context-independent Gaussians as the codebook of each sub-vector."""

    variant: str = option(
        "all",
        "Map to the CI Gaussians of the same state, the same phone, all phones, or all after merging.",
        choices=("state", "phone", "all", "hierarchical"),
    )
    partition: str = option("fine", _PARTITION)
    width: float = option(1.1, "Dimensions in a sub-vector of the fine partition, on average.", 1, 256)
    codewords: int = option(0, "Most CI Gaussians to keep for a sub-vector; 0 to suit.", 0, 65536)
    gaussians: int = option(5, "Hierarchical: Gaussians to leave in each CI state.", 1, 4096)
    select: bool = option(False, "Also select Gaussians, as `compress select` does by default.")
    seed: int = option(0, *_SEED)


METHODS: dict[str, type[Options]] = {
    "shorten": ShortenOptions,
    "svq": SvqOptions,
    "scalar": ScalarOptions,
    "kernels": KernelsOptions,
    "roughen": RoughenOptions,
    "select": SelectOptions,
    "csvq": CsvqOptions,
}
