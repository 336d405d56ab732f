"""Teaching the small network to score as the default one does.

    python -m lexitree.decoder.training.distilling SET NOISE ROOMS WORK_FOLDER STEPS OUT.npz

The teacher hears each recording once, as it is, and the student hears it changed and in noise. A recording that is
listed twice is heard twice as often. A run that is killed goes on from what it left in the folder.
"""

import logging
import sys
import time
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ...common import cache
from ...common.arrays import Array
from ...common.errors import log
from ...common.files import atomic_write
from ...frontend.audio.files import Recording
from ...frontend.audio.samples import FULL_SCALE
from ...models.formats.storage import SMALL_NETWORK, load_model, save_network, shipped_network
from ...models.network.learning.student import Student
from ...models.network.senones import families
from ...models.network.shape import ROW_FRAMES
from ...models.network.weights import NetworkWeights
from ..acoustics.embedding import EmbeddingStream
from ..acoustics.network import LoadedNetwork
from ..evaluation.corpora import read_test_set
from .aligned_speech import read_samples
from .batches import Batches, Clip, Surroundings, convolutional_frontend
from .network import senone_outputs

_LOG_SURE_SILENCE, _SILENCE = np.log(0.98), 0
_SHARD_RECORDINGS, _SAVE_SECONDS = 200, 60


def distil(
    recordings: Sequence[Recording], surroundings: Surroundings, work: Path, steps: int, compiled: bool = False
) -> tuple[NetworkWeights, list[float]]:
    """The new small network, and the loss at each step that this run took."""
    model, teacher, start = load_model(), shipped_network(), shipped_network(SMALL_NETWORK)
    repeats = Counter(recordings)
    folder = work / cache.digest(list(repeats), *teacher.arrays.values())
    folder.mkdir(parents=True, exist_ok=True)
    clips, table = _lessons(LoadedNetwork(model, teacher), list(repeats), folder)
    log.info("%.1f hours of speech", len(table) * ROW_FRAMES / model.frontend.frames(3600))
    heard = [clip for clip, count in zip(clips, repeats.values(), strict=True) for _ in range(count)]

    family = families(model.phones, model.tying.senones)
    student = Student(start, teacher, family, senone_outputs(model)[:-1], compiled)
    if (checkpoint := folder / f"{cache.digest(*start.arrays.values())}.pt").exists():
        student.restore(checkpoint)
    batches = Batches(convolutional_frontend(model.frontend), _SILENCE, surroundings, steps)
    losses, saved = list[float](), time.monotonic()
    for inputs, places in islice(batches(heard, np.random.default_rng(student.step)), max(steps - student.step, 0)):
        losses.append(student.learn(inputs, _rows_at(table, places[:, ::ROW_FRAMES]), steps))
        if time.monotonic() - saved > _SAVE_SECONDS or student.step == steps:
            log.info("step %d of %d: loss %.3f", student.step, steps, np.mean(losses[-30:]))
            student.save(checkpoint)
            saved = time.monotonic()
    return student.weights(), losses


def _rows_at(table: Array, frames: Array) -> Array:
    """At another tempo, a frame may lie between two of the teacher's rows."""
    nearest = table.take([frames // ROW_FRAMES, (frames + 1) // ROW_FRAMES], axis=0, mode="clip")
    return nearest.mean(axis=0, dtype=np.float32)


def _lessons(teacher: LoadedNetwork, recordings: Sequence[Recording], folder: Path) -> tuple[list[Clip], Array]:
    """The teacher's rows, of which the first is silence, and clips whose outputs are places among them, in frames."""
    clips, table, silences, used = list[Clip](), [], [], 1
    for first in range(0, len(recordings), _SHARD_RECORDINGS):
        if not (shard := folder / f"{first}.npz").exists():
            log.info("the teacher has heard %d of %d recordings", first, len(recordings))
            _write_shard(teacher, recordings[first : first + _SHARD_RECORDINGS], shard)
        with np.load(shard) as stored:
            audio, rows, ends = stored["audio"], stored["rows"], stored["sizes"].cumsum(axis=0)[:-1]
        is_silent = teacher.senones.log_silence(rows.astype(np.float32)) > _LOG_SURE_SILENCE
        places = np.arange(ROW_FRAMES * used, ROW_FRAMES * (used + len(rows)), dtype=np.int32)
        places[is_silent.repeat(ROW_FRAMES)] = _SILENCE
        clips += map(Clip, np.split(audio, ends[:, 0]), np.split(places, ROW_FRAMES * ends[:, 1]))
        table.append(rows)
        silences.append(rows[is_silent])
        used += len(rows)
    return clips, np.vstack([np.concatenate(silences).mean(axis=0, dtype=float).astype(np.float16), *table])


def _write_shard(teacher: LoadedNetwork, recordings: Sequence[Recording], shard: Path) -> None:
    audio, rows = [], []
    for recording in recordings:
        samples = read_samples(recording, teacher.settings.sample_rate).clip(-FULL_SCALE, FULL_SCALE - 1)
        stream = EmbeddingStream(teacher.settings, teacher.body)
        audio.append(samples.astype(np.int16))
        rows.append(np.concatenate([stream.feed(samples).embeddings, stream.finish().embeddings])[::ROW_FRAMES])
    sizes = [[len(samples), len(own)] for samples, own in zip(audio, rows, strict=True)]
    with atomic_write(shard) as file:
        np.savez(file, audio=np.concatenate(audio), rows=np.concatenate(rows).astype(np.float16), sizes=sizes)


def _main(speech: str, noise: str, rooms: str, work: str, steps: str, output: str) -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    recordings = [utterance.audio for utterance in read_test_set(speech)]
    surroundings = Surroundings.read(noise, rooms, load_model().frontend.sample_rate)
    save_network(distil(recordings, surroundings, Path(work), int(steps), compiled=True)[0], output)


if __name__ == "__main__":
    _main(*sys.argv[1:])
