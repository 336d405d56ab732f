"""Speech with the senone of each frame, kept on disk in shards: memory stays small, and a killed run loses one."""

import functools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, offsets
from ...common.errors import LexitreeError, blaming, muted_warnings
from ...common.files import atomic_text, atomic_write
from ...common.parallel import in_parallel
from ...common.progress import Progress
from ...frontend.audio.files import Recording, open_audio
from ...frontend.audio.samples import FULL_SCALE, Resampler, SampleConverter
from ...models.estimation.densities import Densities
from ..alignment.forcing import Forcer
from ..alignment.states import UNALIGNED, StateModels, align_states
from ..evaluation.utterance import Utterance

_SHARD_UTTERANCES = 200


class AlignedSpeech(NamedTuple):
    samples: Array  # int16
    senones: Array  # for each frame; UNALIGNED where there is none


def read_samples(recording: Recording, rate: int) -> Array:
    """All of them, as floats on the int16 scale."""
    with muted_warnings(), open_audio(recording) as audio:
        convert, resample = SampleConverter(), Resampler(audio.rate, rate)
        blocks = [resample(convert(block)) for block in audio.blocks]
    return np.concatenate([*blocks, resample(np.zeros(0, np.float32), last=True)])


def aligned_speech(
    utterances: Sequence[Utterance], forcer: Forcer, densities: Densities, folder: Path, jobs: int, progress: Progress
) -> list[AlignedSpeech | str]:
    """For each utterance, its speech or why it has none."""
    outcomes: list[AlignedSpeech | str] = []
    for first in range(0, len(utterances), _SHARD_UTTERANCES):
        progress("aligning", first, len(utterances))
        index = folder / f"{first}.json"
        if not index.exists():
            shard = utterances[first : first + _SHARD_UTTERANCES]
            _write_shard(index, list(in_parallel(functools.partial(_align, forcer, densities), shard, jobs)))
        outcomes += _read_shard(index)
    return outcomes


def read_aligned(folder: Path) -> list[AlignedSpeech]:
    """All that `aligned_speech` left there."""
    outcomes = (outcome for index in sorted(folder.glob("*.json")) for outcome in _read_shard(index))
    return [outcome for outcome in outcomes if not isinstance(outcome, str)]


def _align(forcer: Forcer, densities: Densities, utterance: Utterance) -> AlignedSpeech | str:
    clock = forcer.frontend.clock
    try:
        with muted_warnings(), blaming(utterance.audio):
            samples = read_samples(utterance.audio, clock.sample_rate).clip(-FULL_SCALE, FULL_SCALE - 1).astype("i2")
            stretches = forcer(samples, utterance.text or "").stretches
    except LexitreeError as error:
        return str(error)
    senones = np.full(len(samples) // clock.shift, UNALIGNED, np.int32)
    for start, features, chain in stretches:
        own = senones[start:][: len(features.silent)]
        own[:] = align_states(StateModels(densities, forcer.senone_rows), chain, features).senone[: len(own)]
    return AlignedSpeech(samples, senones)


def _write_shard(index: Path, outcomes: Sequence[AlignedSpeech | str]) -> None:
    """The index comes last, so that it vouches for the rest."""
    kept = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    for name in AlignedSpeech._fields:
        with atomic_write(index.with_suffix(f".{name}.npy")) as file:
            np.save(file, np.concatenate([getattr(speech, name) for speech in kept] or [np.zeros(1)]))
    with atomic_text(index) as text:
        json.dump([outcome if isinstance(outcome, str) else list(map(len, outcome)) for outcome in outcomes], text)


def _read_shard(index: Path) -> list[AlignedSpeech | str]:
    listed = json.loads(index.read_bytes())
    lengths = np.array([entry for entry in listed if not isinstance(entry, str)], int).reshape(-1, 2)
    parts = [
        np.split(np.asarray(np.load(index.with_suffix(f".{name}.npy"), "r")), offsets(lengths[:, place])[1:-1])
        for place, name in enumerate(AlignedSpeech._fields)
    ]
    speech = map(AlignedSpeech, *parts)
    return [entry if isinstance(entry, str) else next(speech) for entry in listed]
