"""How a model wants its audio turned into features."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from ...common.arrays import Array
from ...common.errors import LexitreeError, require
from ...common.options import Options, option

MAX_DIMENSIONS = 256
# What the small network hears in a frame: two values for each band.
MEL_BANDS = 40
NETWORK_INPUTS = 2 * MEL_BANDS
# What the transformer network hears.
WHISPER_BANDS = 80


class Clock(NamedTuple):
    """Frames and seconds. The sample count is the only clock."""

    sample_rate: int
    shift: int

    def seconds(self, frames: int | np.integer) -> float:
        """When a frame starts."""
        return round(int(frames) * self.shift / self.sample_rate, 6)

    def all_seconds(self, frames: Array) -> list[float]:
        return (frames.astype(np.int64) * self.shift / self.sample_rate).round(6).tolist()

    def frames(self, seconds: float) -> int:
        return round(seconds * self.sample_rate / self.shift)


@dataclasses.dataclass(frozen=True, kw_only=True)
class FrontendSettings(Options):
    """The defaults are those that Sphinx assumes where `feat.params` is silent."""

    sample_rate: int = option(16000, "Samples per second.", 1000, 192000)
    frame_rate: int = option(100, "Frames per second.", 10, 500)
    window_seconds: float = option(0.025625, "Length of the Hamming window.", 0.002, 0.2)
    fft_size: int = option(0, "A power of two, or 0 for the least that holds a window.", 0, 65536)
    preemphasis: float = option(0.97, "Share of the previous sample to subtract.", 0, 1)
    filters: int = option(40, "Mel filters.", 2, 256)
    low_hz: float = option(133.33334, "Lower edge of the first filter.", 0, 96000)
    high_hz: float = option(6855.4976, "Upper edge of the last filter.", 1, 96000)
    unit_area: bool = option(True, "Give filters equal area, not equal height.")
    round_filters: bool = option(True, "Move filter edges to the nearest FFT bin.")
    cepstra: int = option(13, "Cepstral coefficients, c0 included.", 2, 64)
    transform: str = option("legacy", "Kind of DCT, if any.", choices=("legacy", "dct", "htk", "none"))
    lifter: int = option(0, "Length of the sine lifter, or 0 for none.", 0, 1000)
    dither: bool = option(False, "Add half a bit of noise.")
    seed: int = option(0, "Seed of the dither.", 0, 2**32)
    remove_dc: bool = option(False, "Subtract each frame's mean.")
    remove_noise: bool = option(False, "Suppress steady noise in the mel energies.")
    cmn: str = option("batch", "Cepstral mean normalisation.", choices=("batch", "live", "none"))
    feature: str = option("1s_c_d_dd", "Layout of cepstra and deltas.", choices=("1s_c_d_dd", "s2_4x"))
    subvectors: str = option("", "Split into streams, such as 0-12/13-25/26-38.")
    # Where a running mean starts.
    initial_mean: tuple[float, ...] = ()
    # One row for each output dimension.
    lda: tuple[tuple[float, ...], ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        size = self.transform_size
        require(size >= self.window and size & (size - 1) == 0, "the FFT size must be a power of two >= the window")
        require(self.window >= self.shift, "the window is shorter than the step between frames")
        require(
            self.low_hz < self.high_hz <= self.sample_rate / 2 + 1,
            f"filters from {self.low_hz:g} to {self.high_hz:g} Hz do not fit {self.sample_rate} Hz audio",
        )
        if self.feature == "s2_4x":
            require(self.cepstra == 13, "s2_4x features need 13 cepstra")
            require(not self.lda and not self.subvectors, "s2_4x features take neither LDA nor subvectors")
        require(len(self.initial_mean) <= self.cepstra, "the initial mean has more values than there are cepstra")
        require(all(len(row) == 3 * self.cepstra for row in self.lda), "the LDA matrix does not fit the features")
        values = [*self.initial_mean, *(value for row in self.lda for value in row)]
        require(all(abs(value) < 1e6 for value in values), "the LDA matrix or the initial mean is damaged")
        require(sum(self.stream_sizes) <= MAX_DIMENSIONS, f"more than {MAX_DIMENSIONS} feature dimensions")

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Self:
        try:
            initial_mean = tuple(map(float, values.get("initial_mean", ())))
            lda = tuple(tuple(map(float, row)) for row in values.get("lda", ()))
        except (TypeError, ValueError):
            raise LexitreeError("the LDA matrix and the initial mean must hold numbers") from None
        return super().from_mapping({**values, "initial_mean": initial_mean, "lda": lda})

    @property
    def window(self) -> int:
        return int(self.window_seconds * self.sample_rate + 0.5)

    @property
    def shift(self) -> int:
        return int(self.sample_rate / self.frame_rate + 0.5)

    @property
    def transform_size(self) -> int:
        return self.fft_size or 1 << (self.window - 1).bit_length()

    @property
    def stream_sizes(self) -> tuple[int, ...]:
        if self.feature == "s2_4x":
            return (12, 24, 3, 12)
        return tuple(len(stream) for stream in self.streams())

    def streams(self) -> list[list[int]]:
        """For each stream, which dimensions of the `1s_c_d_dd` or LDA vector it takes."""
        dimensions = len(self.lda) or 3 * self.cepstra
        return parse_subvectors(self.subvectors, dimensions) if self.subvectors else [list(range(dimensions))]

    @property
    def clock(self) -> Clock:
        return Clock(self.sample_rate, self.shift)

    def seconds(self, frames: int | np.integer) -> float:
        return self.clock.seconds(frames)

    def frames(self, seconds: float) -> int:
        return self.clock.frames(seconds)


def parse_subvectors(text: str, dimensions: int) -> list[list[int]]:
    """Groups of dimensions from text such as `0-11,24/12-23`."""
    problem = f"'{text}' must list groups of distinct dimensions below {dimensions}, such as 0-5/6-11,12"
    groups: list[list[int]] = []
    for group in text.split("/"):
        groups.append([])
        for span in group.split(","):
            first, dash, last = span.strip().partition("-")
            last = last if dash else first
            require(first.isdecimal() and last.isdecimal() and int(first) <= int(last) < dimensions, problem)
            groups[-1] += range(int(first), int(last) + 1)
    listed = [dimension for group in groups for dimension in group]
    require(len(set(listed)) == len(listed), problem)
    return groups
