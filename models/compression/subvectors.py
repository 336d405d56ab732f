"""What the table-look-up methods share: splitting the dimensions, and assembling the parameters."""

from collections.abc import Sequence

import numpy as np

from ...common.arrays import Array
from ...common.errors import ConfigError, LexitreeError, require
from ...frontend.features.settings import parse_subvectors
from ..model import AcousticModel
from ..scorers.lookup import quantize_weights
from .clustering import Codebook, stream_gaussians

_PAPER_PARTITIONS = ("1", "3", "4", "7")
_TYPICAL_CODEWORDS = 256


def partition(model: AcousticModel, name: str, width: float) -> list[tuple[int, Array]]:
    """Each sub-vector's stream and dimensions. Streams have their own Gaussians, so no group may span two."""
    tying = model.tying
    if name == "fine":
        groups = [group for stream in range(len(tying.streams)) for group in _balanced_groups(model, stream, width)]
    elif name in _PAPER_PARTITIONS:
        groups = _paper_groups(model, int(name))
    else:
        try:
            groups = [np.array(sorted(group)) for group in parse_subvectors(name, tying.dimensions)]
            require(sum(map(len, groups)) == tying.dimensions, f"it must cover all {tying.dimensions} dimensions")
        except LexitreeError as error:
            raise ConfigError(f"--partition: {error}; or give fine, {', '.join(_PAPER_PARTITIONS)}") from None
    parts = [(n, g[(g >= s.start) & (g < s.stop)]) for n, s in enumerate(tying.streams) for g in groups]
    return [(stream, dimensions) for stream, dimensions in parts if len(dimensions)]


def quick_sizes(parts: Sequence[tuple[int, Array]]) -> list[int]:
    """Codewords for each sub-vector. One byte shuffle reads 128, and 256 take more than twice as long.

    So 256 go only to the first quarter of a stream's sub-vectors of several dimensions: in the fine partition, those
    in which the Gaussians differ most.
    """
    sizes = [128] * len(parts)
    for stream in {stream for stream, _ in parts}:
        wide = [number for number, (own, dimensions) in enumerate(parts) if own == stream and len(dimensions) > 1]
        for number in wide[: (len(wide) + 3) // 4]:
            sizes[number] = 256
    return sizes


def _balanced_groups(model: AcousticModel, stream: int, width: float) -> list[Array]:
    """Dimensions in which the Gaussians differ most get the smallest groups.

    For n dimensions of means and variances, quantization theory puts the distortion at about
    n * (geometric mean of their spreads) * codewords^(-1/n). Dynamic programming minimises the sum.
    """
    dimensions = model.tying.streams[stream]
    means, variances, shares = stream_gaussians(model, stream, dimensions)
    mean_spread = shares @ (means - shares @ means) ** 2 / (shares @ variances)
    variance_spread = shares @ (np.log(variances) - shares @ np.log(variances)) ** 2
    log_spreads = 0.5 * np.log((mean_spread + 1e-6) * (variance_spread + 1e-6))
    order = np.argsort(-log_spreads, kind="stable")

    def distortion(start: int, stop: int) -> float:
        return (
            (stop - start) * np.exp(log_spreads[order[start:stop]].mean()) * _TYPICAL_CODEWORDS ** (-1 / (stop - start))
        )

    # For each number of dimensions covered: the least distortion, and where its groups stop.
    best: dict[int, tuple[float, list[int]]] = {0: (0.0, [])}
    for _ in range(max(round(len(order) / width), 1)):
        best = {
            stop: min(
                (total + distortion(start, stop), [*stops, stop])
                for start, (total, stops) in best.items()
                if start < stop
            )
            for stop in range(min(best) + 1, len(order) + 1)
        }
    return [dimensions.start + np.sort(group) for group in np.split(order, best[len(order)][1][:-1])]


def _paper_groups(model: AcousticModel, count: int) -> list[Array]:
    """All dimensions; cepstra, deltas and second deltas; those with energy apart; and those again in halves."""
    frontend, everything = model.frontend, np.arange(model.tying.dimensions)
    if count == 1 or frontend.lda:
        return np.array_split(everything, count)
    if frontend.feature == "s2_4x":
        groups = [everything[stream] for stream in model.tying.streams]
        groups.append(groups.pop(2))
    else:
        block, order = np.divmod(np.concatenate(frontend.streams()), frontend.cepstra)
        is_energy = (order == 0) & (count > 3)
        groups = [*(everything[(block == number) & ~is_energy] for number in range(3)), everything[is_energy]]
    return [half for group in groups[:-1] for half in np.array_split(group, 2)] + groups[-1:] if count == 7 else groups


def lookup_parameters(
    model: AcousticModel, parts: Sequence[tuple[int, Array]], codebooks: Sequence[Codebook], labels: Sequence[Array]
) -> dict[str, Array]:
    """`labels` give, for each part, the codeword of every Gaussian of its stream."""
    sizes, dimensions = np.array([len(means) for means, _ in codebooks]), model.tying.dimensions
    require(sizes.max() <= 1 << 16, "a codebook would have more than 65,536 codewords")
    part_of = np.zeros(dimensions, np.int32)
    means = np.zeros((sizes.max(), dimensions), np.float32)
    variances = np.ones((sizes.max(), dimensions), np.float32)
    for number, ((_, columns), codebook) in enumerate(zip(parts, codebooks, strict=True)):
        part_of[columns] = number
        means[: sizes[number], columns], variances[: sizes[number], columns] = codebook
    indices = np.stack(labels, axis=1).astype(np.uint8 if sizes.max() <= 1 << 8 else np.uint16)
    return {
        "part_of": part_of,
        "code_counts": sizes,
        "code_means": means,
        "code_variances": variances,
        "indices": indices.reshape(model.tying.codebooks, -1, len(parts)),
        "weight_costs": quantize_weights(model.mixtures.weights),
    } | ({"cost_bits": np.array([8], np.int32)} if model.tying.is_continuous else {})
