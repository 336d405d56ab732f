"""Training batches for the network: aligned speech, changed as other voices, rooms and microphones would change it."""

import io
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import soundfile
import soxr
from numpy.random import Generator

from ...common.arrays import Array
from ...common.files import PathLike
from ...common.kernels.vector_math import LANES
from ...frontend.features.cepstra import CepstrumStream, filter_edges
from ...frontend.features.log_mels import Leveller, mel_settings
from ...frontend.features.peak_floor import PeakFloor, whisper_spectra
from ...frontend.features.settings import WHISPER_BANDS, Clock, FrontendSettings
from ...frontend.features.whisper_mels import band_edges
from ...models.network.transformer_shape import CLOCK
from ..evaluation.corpora import read_test_set
from .aligned_speech import read_samples
from .sounds import made_room, made_sounds, wandering, whispered

_MADE_SOUNDS, _MADE_ROOMS = 1300, 60
_ROOM_SECONDS = 0.6
# How often each change is made.
_NOT_SPEECH = 0.07
_WHISPER = 0.015
_ROOM = 0.25
_NOISE = 0.4
_LOUD_NOISE = 0.15  # of those with noise
_BABBLE = 0.08
_CLIPPING = 0.03
_TELEPHONE = 0.2
_CODEC = 0.5  # of those on the telephone
_FEW_BITS = 0.05
_DIGITAL_SILENCE = 0.06
_DULL = 0.08
_FRESH_START = 0.6
_WHOLE_PAUSES = 0.1
_TEMPO = 0.6
_EXTREME_TEMPO = 0.25  # of those with another tempo


class Clip(NamedTuple):
    samples: Array  # int16
    outputs: Array  # the network's output for each frame


class TrainingFrontend(NamedTuple):
    """How a kind of network hears, in the two steps between which training changes the spectra."""

    clock: Clock
    spectra: Callable[[Array], Array]
    new_leveller: Callable[[], Callable[[Array], Array]]
    band_hz: Array
    log_base: float
    # Of one sequence in a batch: about eight seconds, and a whole number of the network's steps.
    frames: int


def convolutional_frontend(settings: FrontendSettings) -> TrainingFrontend:
    mels = mel_settings(settings)
    band_hz = filter_edges(mels)[1:-1]
    return TrainingFrontend(
        mels.clock, lambda audio: CepstrumStream(mels).feed(audio).values, Leveller, band_hz, np.e, 824
    )


def transformer_frontend() -> TrainingFrontend:
    return TrainingFrontend(CLOCK, whisper_spectra, PeakFloor, band_edges(WHISPER_BANDS)[1:-1], 10, 829)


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
        frontend: TrainingFrontend,
        silence: int,
        surroundings: Surroundings,
        steps: int,
        not_speech: float = _NOT_SPEECH,
    ) -> None:
        """`silence` is the output for all that is not speech. Few `steps` need few sounds."""
        self._frontend, self._silence, self._not_speech = frontend, silence, not_speech
        random, rate = np.random.default_rng(0), frontend.clock.sample_rate
        kinds = (surroundings.sounds, made_sounds(random, rate, min(_MADE_SOUNDS, 13 + steps // 4)))
        self._sounds = [[sound / _loudness(sound) for sound in sounds] for sounds in kinds if sounds]
        # A room starts at its direct sound, so that the alignment still holds.
        rooms = [room[np.argmax(np.abs(room)) :][: int(_ROOM_SECONDS * rate)] for room in surroundings.rooms]
        self._rooms = rooms + [made_room(random, rate) for _ in range(_MADE_ROOMS)]

    def __call__(self, clips: Sequence[Clip], random: Generator, changed: bool = True) -> Iterator[tuple[Array, Array]]:
        """Without end: inputs, [LANES, frames, inputs], and the output for each of their frames."""
        order = (clips[number] for _ in iter(int, 1) for number in random.permutation(len(clips)))
        lanes = [self._lane(order, clips, random, changed) for _ in range(LANES)]
        while True:
            inputs, outputs = zip(*map(next, lanes), strict=True)
            yield np.stack(inputs), np.stack(outputs)

    def _lane(
        self, order: Iterator[Clip], clips: Sequence[Clip], random: Generator, changed: bool
    ) -> Iterator[tuple[Array, Array]]:
        """Clips end to end. One that is cut goes on in the next batch."""
        frames, bands = self._frontend.frames, len(self._frontend.band_hz)
        level, inputs, outputs = self._frontend.new_leveller(), list[Array](), list[Array]()
        while True:
            while sum(map(len, outputs)) < frames:
                if not changed or random.random() < _FRESH_START:
                    level = self._frontend.new_leveller()
                clip = next(order)
                log_mels, aligned = self._changed(clip, clips, random) if changed else self._spectra(*clip)
                inputs.append(_masked(level(log_mels), bands, random) if changed else level(log_mels))
                outputs.append(aligned)
            heard, said = np.concatenate(inputs), np.concatenate(outputs)
            inputs, outputs = [heard[frames:]], [said[frames:]]
            yield heard[:frames], said[:frames]

    def _spectra(self, samples: Array, outputs: Array, speed: float = 1.0) -> tuple[Array, Array]:
        log_mels = self._frontend.spectra(samples.astype(np.float32, copy=False))
        return log_mels, outputs.take(np.rint(np.arange(len(log_mels)) * speed).astype(int), mode="clip")

    def _changed(self, clip: Clip, others: Sequence[Clip], random: Generator) -> tuple[Array, Array]:
        rate, speed = self._frontend.clock.sample_rate, random.uniform(0.87, 1.13)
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
            below = random.uniform(-2, 6) if random.random() < _LOUD_NOISE else random.uniform(6, 30)
            samples += self._sound(len(samples), random) * 10 ** (-below / 20)
        if random.random() < _BABBLE:
            talkers = random.integers(len(others), size=random.integers(1, 5))
            voices = [np.resize(others[n].samples, len(samples)) for n in talkers]
            babble = np.array(voices, np.float32).sum(axis=0)
            samples += babble / _loudness(babble) * 10 ** (-random.uniform(12, 25) / 20)
        if random.random() < _CLIPPING:
            samples = np.clip(samples, -2.5, 2.5)
        if random.random() < _TELEPHONE:
            samples = _telephoned(samples, rate, random)
        if random.random() < _FEW_BITS:
            levels = 10 ** random.uniform(0.3, 1.4)
            samples = np.floor(samples * levels + random.choice([0, 0.5])) / levels
        if random.random() < _DIGITAL_SILENCE:
            frames = random.integers(5, 60)
            samples = np.pad(samples, frames * self._frontend.clock.shift)
            outputs = np.pad(outputs, round(frames * speed), constant_values=self._silence)
        log_mels, outputs = self._spectra(np.rint(samples * 10 ** random.triangular(1.4, 3.3, 3.8)), outputs, speed)
        if random.random() < _TEMPO and len(outputs) > 1:
            log_mels, outputs = _at_another_tempo(log_mels, outputs, random)
        return log_mels + self._microphone(random), outputs

    def _trimmed(self, clip: Clip, random: Generator) -> Clip:
        """Long pauses at the ends cost as much to learn from as speech, and teach little."""
        spoken, shift = np.flatnonzero(clip.outputs != self._silence), self._frontend.clock.shift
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
        band_hz = self._frontend.band_hz
        response = np.interp(np.linspace(0, 6, len(band_hz)), np.arange(7), random.normal(0, 0.7, 7))
        if random.random() < _DULL:
            response -= np.log1p((band_hz / random.uniform(3000, 7000)) ** 16)
        if random.random() < 2 * _DULL:
            response -= np.log1p((random.uniform(100, 350) / band_hz) ** 6)
        return (response / np.log(self._frontend.log_base)).astype(np.float32)


def _telephoned(samples: Array, rate: int, random: Generator) -> Array:
    narrow = soxr.resample(samples, rate, 8000, "MQ")
    if random.random() < _CODEC:
        coded, peak = io.BytesIO(), 1.5 * np.abs(narrow).max(initial=1e-6)
        soundfile.write(coded, narrow / peak, 8000, "GSM610", format="WAV")
        narrow = soundfile.read(io.BytesIO(coded.getvalue()), len(narrow), dtype="float32")[0] * peak
    return soxr.resample(narrow, 8000, rate, "MQ")


def _at_another_tempo(log_mels: Array, outputs: Array, random: Generator) -> tuple[Array, Array]:
    """The pitch stays. People talk faster than they read, and in bursts, so the tempo wanders."""
    tempo = 2 ** random.uniform(-1, 0.7) if random.random() < _EXTREME_TEMPO else random.uniform(0.95, 1.3)
    count = int(2 * len(outputs) / tempo) + 1
    places = np.cumsum(tempo * np.exp(0.15 * wandering(random, count, count // 40 + 1)))
    places = np.append(0, places[places < len(outputs) - 1])
    nearest, before = np.rint(places).astype(int), places.astype(int)
    if tempo > 1:
        return log_mels[nearest], outputs[nearest]
    share = (places - before).astype(np.float32)[:, None]
    return (1 - share) * log_mels[before] + share * log_mels[before + 1], outputs[nearest]


def _masked(inputs: Array, bands: int, random: Generator) -> Array:
    """SpecAugment (Park et al., 2019): a few bands and moments are hidden."""
    for _ in range(2):
        first = random.integers(bands)
        inputs[:, first : min(first + random.integers(bands // 7 + 2), bands)] = 0
    for first in random.integers(max(len(inputs), 1), size=len(inputs) // 120):
        inputs[first : first + random.integers(9), :bands] = 0
    return inputs
