"""Gaussian mixtures under any tying. A senone's likelihood is the product over streams of its mixtures."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from ..common.arrays import Array, checked, frozen, offsets
from ..common.errors import require

VARIANCE_FLOOR = 1e-4
MAX_GAUSSIANS_PER_CODEBOOK = 4096
_MAX_MEAN, _MAX_VARIANCE = 1e6, 1e12


@dataclass(frozen=True, eq=False)
class Tying:
    """Which codebook of Gaussians each senone mixes, and how the dimensions divide into streams."""

    codebook_of: Array  # [senones]
    stream_sizes: tuple[int, ...]

    @property
    def senones(self) -> int:
        return len(self.codebook_of)

    @property
    def codebooks(self) -> int:
        return int(self.codebook_of.max()) + 1

    @property
    def dimensions(self) -> int:
        return sum(self.stream_sizes)

    @property
    def streams(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise(offsets(self.stream_sizes).tolist())]

    @property
    def is_continuous(self) -> bool:
        return bool(np.array_equal(self.codebook_of, np.arange(self.senones)))

    @property
    def kind(self) -> str:
        if self.is_continuous:
            return "continuous"
        return "semi-continuous" if self.codebooks == 1 else "phonetically tied"


@dataclass(frozen=True, eq=False)
class Mixtures:
    tying: Tying
    means: Array  # [codebooks, Gaussians, dimensions]: the streams' Gaussians side by side
    variances: Array
    weights: Array  # [senones, streams, Gaussians]; zero where a mixture has fewer Gaussians

    @classmethod
    def from_arrays(cls, tying: Tying, arrays: Mapping[str, Array]) -> Self:
        means, variances = checked_gaussians(arrays, (tying.codebooks, None, tying.dimensions))
        check_codebook_size(means.shape[1])
        weights = checked(arrays, "weights", float, (tying.senones, len(tying.stream_sizes), means.shape[1]), 0, 1)
        require(np.all(weights.max(axis=2) > 0), "a mixture has no weights")
        return cls(tying, means, variances, frozen(weights, np.float32))

    def to_arrays(self) -> dict[str, Array]:
        return {name: frozen(getattr(self, name), np.float32) for name in ("means", "variances", "weights")}

    @property
    def size(self) -> int:
        return self.means.shape[1]

    def shares(self, occupancy: Array | None = None, stream: int = 0) -> Array:
        """[codebooks, Gaussians]: how much each Gaussian of a stream is used, given the senones' `occupancy`."""
        used = self.weights[:, stream].astype(np.float64) * (1 if occupancy is None else occupancy[:, None])
        totals = np.zeros((self.tying.codebooks, self.size))
        np.add.at(totals, self.tying.codebook_of, used)
        return totals

    def moments(self) -> tuple[Array, Array]:
        """[senones, dimensions]: the means and variances of whole mixtures."""
        means, squares = np.zeros((2, self.tying.senones, self.tying.dimensions))
        by_codebook = np.argsort(self.tying.codebook_of, kind="stable")
        for codebook, senones in enumerate(np.split(by_codebook, np.cumsum(np.bincount(self.tying.codebook_of))[:-1])):
            own = self.means[codebook].astype(np.float64)
            shares = self.weights[senones] / self.weights[senones].sum(axis=2, keepdims=True, dtype=np.float64)
            for number, stream in enumerate(self.tying.streams):
                means[senones, stream] = shares[:, number] @ own[:, stream]
                squares[senones, stream] = shares[:, number] @ (own**2 + self.variances[codebook])[:, stream]
        return means.astype(np.float32), np.maximum(squares - means**2, VARIANCE_FLOOR).astype(np.float32)


def check_codebook_size(size: int) -> None:
    require(0 < size <= MAX_GAUSSIANS_PER_CODEBOOK, f"a codebook needs 1 to {MAX_GAUSSIANS_PER_CODEBOOK} Gaussians")


def checked_gaussians(
    arrays: Mapping[str, Array], shape: tuple[int | None, ...], prefix: str = ""
) -> tuple[Array, Array]:
    means = checked(arrays, prefix + "means", float, shape, -_MAX_MEAN, _MAX_MEAN)
    variances = checked(arrays, prefix + "variances", float, means.shape, 0, _MAX_VARIANCE)
    if variances.size and variances.min() < np.float32(VARIANCE_FLOOR):
        variances = np.maximum(variances, np.float32(VARIANCE_FLOOR))
    return frozen(means, np.float32), frozen(variances, np.float32)


def least_sound_variances(variances: Array) -> Array:
    """Over the first axis. A narrower Gaussian has collapsed, and would outweigh all the others in a fit."""
    return 0.02 * np.median(variances, axis=0)


def log_normalisers(variances: Array) -> Array:
    """The log density of diagonal Gaussians at their means; the last axis is the dimension."""
    return -0.5 * np.log(np.float32(2 * np.pi) * variances).sum(axis=-1)
