"""Training batches for the network: aligned speech, changed as other voices, rooms and microphones would change it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import soxr
from numpy.random import Generator

from ...common.arrays import Array
from ...common.files import PathLike
from ...common.kernels.vector_math import LANES
from ...frontend.features.cepstra import CepstrumStream, filter_edges
from ...frontend.features.log_mels import Leveller, mel_settings
from ...frontend.features.settings import MEL_BANDS, FrontendSettings
from ..evaluation.corpora import read_test_set
from .aligned_speech import read_samples
from .sounds import made_room, made_sounds, whispered

BATCH_FRAMES = 824
_MADE_SOUNDS, _MADE_ROOMS = 1300, 60
_ROOM_SECONDS = 0.6
# How often each change is made.
_NOT_SPEECH = 0.09
_WHISPER = 0.025
_ROOM = 0.25
_NOISE = 0.45
_BABBLE = 0.05
_CLIPPING = 0.03
_TELEPHONE = 0.1
_FEW_BITS = 0.05
_DIGITAL_SILENCE = 0.06
_DULL = 0.08
_FRESH_START = 0.6
_WHOLE_PAUSES = 0.1


class Clip(NamedTuple):
    samples: Array  # int16
    outputs: Array  # the network's output for each frame


class Surroundings(NamedTuple):
    """Recordings to add to the made ones, as floats."""

    sounds: Sequence[Array] = ()
    rooms: Sequence[Array] = ()

    @classmethod
    def read(cls, sounds: PathLike | None, rooms: PathLike | None, rate: int) -> "Surroundings":
        def recordings(folder: PathLike | None) -> list[Array]:
            found = (read_samples(item.audio, rate) for item in ([] if folder is None else read_test_set(folder)))
            return [samples for samples in found if samples.any()]

        return cls(recordings(sounds), recordings(rooms))


def _loudness(samples: Array) -> float:
    return float(np.sqrt(samples @ samples / max(len(samples), 1))) + 1e-6


class Batches:
    def __init__(
        self,
        settings: FrontendSettings,
        silence: int,
        surroundings: Surroundings,
        steps: int,
        not_speech: float = _NOT_SPEECH,
    ) -> None:
        """`silence` is the output for all that is not speech. Few `steps` need few sounds."""
        self._settings, self._silence, self._not_speech = mel_settings(settings), silence, not_speech
        random, rate = np.random.default_rng(0), settings.sample_rate
        kinds = (surroundings.sounds, made_sounds(random, rate, min(_MADE_SOUNDS, 13 + steps // 4)))
        self._sounds = [[sound / _loudness(sound) for sound in sounds] for sounds in kinds if sounds]
        # A room starts at its direct sound, so that the alignment still holds.
        rooms = [room[np.argmax(np.abs(room)) :][: int(_ROOM_SECONDS * rate)] for room in surroundings.rooms]
        self._rooms = rooms + [made_room(random, rate) for _ in range(_MADE_ROOMS)]
        self._band_hz = filter_edges(self._settings)[1:-1]

    def __call__(self, clips: Sequence[Clip], random: Generator, changed: bool = True) -> Iterator[tuple[Array, Array]]:
        """Without end: inputs, [LANES, BATCH_FRAMES, inputs], and the output for each of their frames."""
        order = (clips[number] for _ in iter(int, 1) for number in random.permutation(len(clips)))
        lanes = [self._lane(order, clips, random, changed) for _ in range(LANES)]
        while True:
            inputs, outputs = zip(*map(next, lanes), strict=True)
            yield np.stack(inputs), np.stack(outputs)

    def _lane(
        self, order: Iterator[Clip], clips: Sequence[Clip], random: Generator, changed: bool
    ) -> Iterator[tuple[Array, Array]]:
        """Clips end to end. One that is cut goes on in the next batch."""
        level, inputs, outputs = Leveller(), list[Array](), list[Array]()
        while True:
            while sum(map(len, outputs)) < BATCH_FRAMES:
                if not changed or random.random() < _FRESH_START:
                    level = Leveller()
                clip = next(order)
                log_mels, aligned = self._changed(clip, clips, random) if changed else self._spectra(*clip)
                inputs.append(_masked(level(log_mels), random) if changed else level(log_mels))
                outputs.append(aligned)
            heard, said = np.concatenate(inputs), np.concatenate(outputs)
            inputs, outputs = [heard[BATCH_FRAMES:]], [said[BATCH_FRAMES:]]
            yield heard[:BATCH_FRAMES], said[:BATCH_FRAMES]

    def _spectra(self, samples: Array, outputs: Array, speed: float = 1.0) -> tuple[Array, Array]:
        log_mels = CepstrumStream(self._settings).feed(samples.astype(np.float32, copy=False)).values
        return log_mels, outputs.take(np.rint(np.arange(len(log_mels)) * speed).astype(int), mode="clip")

    def _changed(self, clip: Clip, others: Sequence[Clip], random: Generator) -> tuple[Array, Array]:
        rate, speed = self._settings.sample_rate, random.uniform(0.87, 1.13)
        if random.random() < self._not_speech:
            # Far slower or faster, a recording is of a new thing.
            speed = 2 ** random.uniform(-1, 1) if random.random() < 0.6 else speed
            samples, outputs = self._sound(int(random.uniform(2, 4) * speed * rate), random), np.array([self._silence])
        else:
            samples, outputs = self._trimmed(clip, random)
            samples = whispered(random, samples, rate) if random.random() < _WHISPER else samples
        samples = soxr.resample(samples.astype(np.float32), rate * speed, rate, "MQ")
        if random.random() < _ROOM:
            room = self._rooms[random.integers(len(self._rooms))]
            size = -(-(len(samples) + len(room)) // 8192) * 8192
            samples = np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(room, size))[: len(samples)]
        samples /= _loudness(samples)
        if random.random() < _NOISE:
            samples += self._sound(len(samples), random) * 10 ** (-random.uniform(4, 28) / 20)
        if random.random() < _BABBLE:
            voices = [np.resize(others[n].samples, len(samples)) for n in random.integers(len(others), size=4)]
            babble = np.array(voices, np.float32).sum(axis=0)
            samples += babble / _loudness(babble) * 10 ** (-random.uniform(12, 25) / 20)
        if random.random() < _CLIPPING:
            samples = np.clip(samples, -2.5, 2.5)
        if random.random() < _TELEPHONE:
            samples = soxr.resample(soxr.resample(samples, rate, 8000, "MQ"), 8000, rate, "MQ")
        if random.random() < _FEW_BITS:
            levels = 10 ** random.uniform(0.3, 1.4)
            samples = np.floor(samples * levels + random.choice([0, 0.5])) / levels
        if random.random() < _DIGITAL_SILENCE:
            frames = random.integers(5, 60)
            samples = np.pad(samples, frames * self._settings.shift)
            outputs = np.pad(outputs, round(frames * speed), constant_values=self._silence)
        log_mels, outputs = self._spectra(np.rint(samples * 10 ** random.uniform(2.2, 3.7)), outputs, speed)
        # The tempo changes too, and leaves the pitch alone.
        kept = np.arange(0, len(outputs), random.uniform(0.92, 1.15) if random.random() < 0.5 else 1).astype(int)
        kept = np.minimum(kept, len(outputs) - 1)
        return log_mels[kept] + self._microphone(random), outputs[kept]

    def _trimmed(self, clip: Clip, random: Generator) -> Clip:
        """Long pauses at the ends cost as much to learn from as speech, and teach little."""
        spoken, shift = np.flatnonzero(clip.outputs != self._silence), self._settings.shift
        if not len(spoken) or random.random() < _WHOLE_PAUSES:
            return clip
        first, stop = max(spoken[0] - random.integers(30), 0), spoken[-1] + random.integers(4, 25)
        return Clip(clip.samples[first * shift : stop * shift], clip.outputs[first:stop])

    def _sound(self, count: int, random: Generator) -> Array:
        """As often a recorded one as a made one, and now and then backwards."""
        sounds = self._sounds[random.integers(len(self._sounds))]
        sound = sounds[random.integers(len(sounds))][:: random.choice([1, 1, 1, -1])]
        return sound.take(random.integers(len(sound)) + np.arange(count), mode="wrap")

    def _microphone(self, random: Generator) -> Array:
        """A frequency response, to add to log mel spectra."""
        response = np.interp(np.arange(MEL_BANDS), np.linspace(0, MEL_BANDS - 1, 7), random.normal(0, 0.7, 7))
        if random.random() < _DULL:
            response -= np.log1p((self._band_hz / random.uniform(3000, 7000)) ** 16)
        if random.random() < 2 * _DULL:
            response -= np.log1p((random.uniform(100, 350) / self._band_hz) ** 6)
        return response.astype(np.float32)


def _masked(inputs: Array, random: Generator) -> Array:
    """SpecAugment (Park et al., 2019): a few bands and moments are hidden."""
    for _ in range(2):
        first = random.integers(MEL_BANDS)
        inputs[:, first : min(first + random.integers(7), MEL_BANDS)] = 0
    for first in random.integers(max(len(inputs), 1), size=len(inputs) // 120):
        inputs[first : first + random.integers(9), :MEL_BANDS] = 0
    return inputs
