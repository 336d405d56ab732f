"""Gaussians stored as one codeword for each sub-vector, and the tables of partial distances that score them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...common.arrays import Array, checked, frozen, offsets
from ...common.errors import require
from ...common.kernels import simd
from ...common.kernels.decorators import kernel
from ..mixtures import Mixtures, Tying, check_codebook_size, checked_gaussians, log_normalisers

# Frames in the 16-bit lanes of a table entry.
FRAMES = 32
# Costs are negative log likelihoods, in this many steps for each natural-log unit. They stop at NEVER.
STEPS, NEVER = 16, 0xFFFF
ABSENT_WEIGHT = 255
# The stride of a table whose indices are bytes. It is 39 more than a multiple of 64, a golden section, which
# spreads the parts' rows evenly over the sets of a cache.
BYTE_STRIDE = 295


def quantize_weights(weights: Array) -> Array:
    costs = np.minimum(np.rint(-STEPS * np.log(np.maximum(weights, 1e-30))), ABSENT_WEIGHT - 1)
    return np.where(weights > 0, costs, ABSENT_WEIGHT).astype(np.uint8)


class Codebooks(NamedTuple):
    """One stream's. A codeword's cost is its constant + the sum over dimensions of (scale * x + shift)^2."""

    terms: Array  # flat [part, codeword, dimension, scale or shift]
    constants: Array  # [codewords of all parts]
    dimensions: Array  # of all parts in turn
    first_dimension: Array  # [parts + 1]
    first_codeword: Array  # [parts + 1]
    # In the table, each part has this many rows. An even step spares the look-up loop a load.
    stride: int
    # The log density that a total cost of 0 stands for.
    ceiling: float

    @property
    def nbytes(self) -> int:
        return sum(field.nbytes for field in self if isinstance(field, np.ndarray))

    @property
    def table_rows(self) -> int:
        return (len(self.first_codeword) - 1) * self.stride


@dataclass(frozen=True)
class LookupModel:
    tying: Tying
    part_of: Array  # [dimensions]
    code_counts: Array  # [parts]
    means: Array  # [codewords, dimensions]: each part's codebook in its own columns
    variances: Array
    indices: Array  # [codebooks, Gaussians, parts]
    weight_costs: Array  # [senones, streams, Gaussians]

    @classmethod
    def from_arrays(cls, tying: Tying, arrays: Mapping[str, Array]) -> Self:
        means, variances = checked_gaussians(arrays, (None, tying.dimensions), "code_")
        counts = checked(arrays, "code_counts", int, (None,), 1, min(len(means), 1 << 16)).astype(np.int64)
        part_of = checked(arrays, "part_of", int, (tying.dimensions,), 0, len(counts) - 1).astype(np.int64)
        parts = sorted(part for stream in tying.streams for part in set(part_of[stream].tolist()))
        require(parts == list(range(len(counts))), "each sub-vector must lie in one stream")
        indices = checked(arrays, "indices", int, (tying.codebooks, None, len(counts)), 0, 0xFFFF)
        check_codebook_size(indices.shape[1])
        require(
            np.all(indices.max(axis=(0, 1)) < counts), "'indices' names a codeword that is not there; it is damaged"
        )
        costs = checked(arrays, "weight_costs", int, (tying.senones, len(tying.streams), indices.shape[1]), 0, 255)
        require(np.all(costs.min(axis=2) < ABSENT_WEIGHT), "a mixture has no weights")
        return cls(tying, part_of, counts, means, variances, indices, costs.astype(np.uint8))

    @property
    def weights(self) -> Array:
        return np.append(np.exp(-np.arange(ABSENT_WEIGHT) / STEPS), 0).astype(np.float32)[self.weight_costs]

    def expand(self) -> Mixtures:
        at = (self.indices[:, :, self.part_of], np.arange(len(self.part_of)))
        return Mixtures(self.tying, self.means[at], self.variances[at], self.weights)

    def parts(self, stream: int) -> Array:
        return np.unique(self.part_of[self.tying.streams[stream]])

    def computed_percent(self) -> float:
        """The codewords evaluated for a frame, against the Gaussians that they stand for, by dimensions."""
        present = self.weight_costs < ABSENT_WEIGHT
        counts = present.sum(axis=(0, 2)) if self.tying.is_continuous else self.indices[:, :, 0].size
        return float(100 * self.code_counts[self.part_of].sum() / np.sum(counts * np.array(self.tying.stream_sizes)))

    def codebooks(self, stream: int) -> Codebooks:
        terms, constants, dimensions, ceiling = [], [], [], 0.0
        for part in self.parts(stream):
            dimensions.append(np.flatnonzero(self.part_of == part))
            means, variances = (a[: self.code_counts[part], dimensions[-1]] for a in (self.means, self.variances))
            scales, peaks = np.sqrt(STEPS / (2 * variances)), log_normalisers(variances)
            terms.append(np.stack([scales, -means * scales], axis=-1).ravel())
            # The half rounds the cost to the nearest step.
            constants.append(STEPS * (peaks.max() - peaks) + 0.5)
            ceiling += float(peaks.max())
        most = max(map(len, constants))
        return Codebooks(
            terms=frozen(np.concatenate(terms), np.float32),
            constants=frozen(np.concatenate(constants), np.float32),
            dimensions=frozen(np.concatenate(dimensions)),
            first_dimension=frozen(offsets(list(map(len, dimensions)))),
            first_codeword=frozen(offsets(list(map(len, constants)))),
            stride=BYTE_STRIDE if most <= 256 else max(most, BYTE_STRIDE + 1) | 1,
            ceiling=ceiling,
        )


@kernel
def fill_table(codebooks: Codebooks, block: Array, table: Array) -> None:
    """Each codeword's cost, [table rows, FRAMES], for the frames in the lanes of `block`, [dimensions, FRAMES]."""
    at = 0
    for part in range(len(codebooks.first_codeword) - 1):
        dimensions = codebooks.dimensions[codebooks.first_dimension[part] : codebooks.first_dimension[part + 1]]
        for codeword in range(codebooks.first_codeword[part], codebooks.first_codeword[part + 1]):
            cost = simd.splat(codebooks.constants[codeword], FRAMES)
            for place in range(len(dimensions)):
                x = simd.load(block, dimensions[place], FRAMES)
                distance = simd.multiply_add(x, codebooks.terms[np.uint64(at)], codebooks.terms[np.uint64(at + 1)])
                cost, at = simd.multiply_add(distance, distance, cost), at + 2
            row = part * codebooks.stride + codeword - codebooks.first_codeword[part]
            simd.store(table, row, simd.convert(simd.convert(simd.minimum(cost, NEVER), np.int32), np.uint16))
