"""What the search and a stream need of an acoustic model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from ...common.arrays import Array, Records
from ...frontend.features.cepstra import Frames
from ...frontend.features.settings import Clock
from ...frontend.voice.normalisation import BatchNormaliser, Features, RunningNormaliser, Unnormalised
from ...models.network.senones import NO_ROWS, SenoneRows
from ...models.phones import PhoneSet
from ...models.scorers.interface import scratch_bytes_of
from ..lattice.lattice import WordLattice
from ..presets import Level
from ..search.layout import Phonetics
from ..search.network import build_phonetics
from ..search.options import Timing
from .parts import ModelPart

# Fills a row of scores for each frame. It has scratch memory, so it serves one thread.
ScoreFeatures: TypeAlias = Callable[[Features, Array], None]
_LEAST_DOUBT = 1e-5


class RowLayout(Protocol):
    """As `Scorer` describes them."""

    @property
    def columns(self) -> Array: ...

    @property
    def width(self) -> int: ...

    @property
    def row_type(self) -> type: ...

    @property
    def unit(self) -> float: ...


class PlainLayout(NamedTuple):
    columns: Array
    width: int
    row_type: type
    unit: float


class FrameSource(Protocol):
    """Takes samples on the int16 scale. How they are cut into blocks changes nothing."""

    def feed(self, samples: Array) -> Frames: ...

    def finish(self) -> Frames: ...


class Acoustics(ABC):
    """Immutable, and shared by the engines over one model."""

    # Whether the filler after silence is any word, spelt out.
    spells = False
    # Whether a speaker's transform applies to its features.
    adapts = False
    # Whether even a file is normalised as it comes.
    has_running_mean = False
    # What scores its frames. Gaussians whose scores are added to a network's count as the network.
    level: Level = "network"
    # Whether a live stream's frames come several quanta at a time.
    comes_in_chunks = False
    # What a posterior's log odds are multiplied by, and then added to.
    calibration: tuple[float, float] | None = None

    def __init__(self, clock: Clock, phones: PhoneSet, noises: Mapping[str, int], layout: RowLayout) -> None:
        self.clock, self.phones, self.noises, self.layout = clock, phones, noises, layout
        self._phonetics: dict[Timing, Phonetics] = {}

    @property
    @abstractmethod
    def parts(self) -> tuple[ModelPart, ...]: ...

    @property
    def high_hz(self) -> float:
        """The top of the band that it hears. Networks hear nearly all that their rate can hold."""
        return 0.425 * self.clock.sample_rate

    @property
    def scratch_bytes(self) -> int:
        return scratch_bytes_of(self.start())

    @abstractmethod
    def source(self, pause_seconds: float | None) -> FrameSource:
        """For one stream. It is live if a pause ends its utterances."""

    @abstractmethod
    def start(self) -> ScoreFeatures: ...

    def batch_normaliser(self) -> BatchNormaliser | Unnormalised:
        return Unnormalised()

    def running_normaliser(self) -> RunningNormaliser | Unnormalised:
        return Unnormalised()

    @property
    def senone_rows(self) -> SenoneRows:
        """What a network adds to the Gaussians' scores, where the states of known words are aligned."""
        return NO_ROWS

    def warm_up(self) -> None:  # noqa: B027 (most have nothing to do)
        """Compile what a sound that is not speech would not reach."""

    def statistics(self) -> dict[str, float]:
        return {}

    def is_pause(self, features: Features) -> bool | None:
        """Whether these frames hold no speech; None if only the search can tell."""
        return None

    def sure_frames(self, features: Features) -> int:
        """How many of these frames are surely speech. `speech_threshold` sets how surely."""
        return len(features.silent)

    def calibrated(self, posteriors: Array) -> Array:
        """Words' posteriors as their chances of being right."""
        if self.calibration is None:
            return posteriors
        slope, shift = self.calibration
        bounded = np.clip(posteriors, _LEAST_DOUBT, 1 - _LEAST_DOUBT)
        return 1 / (1 + np.exp(-shift) * ((1 - bounded) / bounded) ** slope)

    def spelt_out(
        self, lattice: WordLattice, features: Features, number_of: Callable[[str], int | None]
    ) -> WordLattice:
        """The lattice with words in place of the filler that `spells`."""
        return lattice

    def adjust_word_times(
        self, spans: Records, confidences: Array, features: Features, spelt: Sequence[bool]
    ) -> Records:
        """The spans of words with the times to report. It may change their `confidences`."""
        return spans

    def phonetics(self, timing: Timing) -> Phonetics:
        if timing not in self._phonetics:
            noises = list(self.noises.values())
            self._phonetics[timing] = build_phonetics(self.phones, noises, self.layout.columns, timing)
        return self._phonetics[timing]
