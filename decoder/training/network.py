"""Training a network on transcribed speech, or fine-tuning one. It resumes after a kill."""

import dataclasses
import importlib.util
import os
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common import cache
from ...common.arrays import Array, round_up
from ...common.errors import blaming, log, require
from ...common.files import DEFAULT_MODEL, PathLike
from ...common.kernels.vector_math import LANES
from ...common.progress import Progress, silent
from ...lm.words.vocabulary import DictionarySources
from ...models.estimation.densities import densities_of
from ...models.formats.storage import load_model, network_for
from ...models.model import AcousticModel
from ...models.network.options import NetworkOptions
from ...models.network.senones import families
from ...models.network.shape import Shape
from ...models.network.transformer_shape import CLOCK
from ...models.network.weights import NEEDS_WHISPERS_CLOCK, NetworkWeights, senone_signature
from ..acoustics.choice import SphinxModels
from ..alignment.forcing import Forcer
from ..alignment.states import UNALIGNED
from ..evaluation.corpora import read_test_set
from ..evaluation.utterance import Utterance
from .aligned_speech import aligned_speech
from .batches import Batches, Clip, Surroundings, convolutional_frontend, transformer_frontend

if TYPE_CHECKING:
    from ...models.network.learning.learner import Learner

# Epochs and learning rate.
_FINE_TUNING, _FROM_SCRATCH, _FROM_WHISPER = (12.0, 5e-4), (20.0, 2.5e-3), (6.0, 2e-3)
_HOLD_OUT_ONE_IN, _MOST_HELD_OUT, _HELD_OUT_BATCHES = 20, 100, 3
_SAVE_SECONDS, _REPORTS = 30.0, 10


@dataclass(frozen=True)
class NetworkResult:
    model: AcousticModel
    # Cross-entropy on speech that was not trained on: at the start, now and then, and at the end.
    held_out_losses: tuple[float, ...]
    frames: int
    # The utterances that were left out, by id, and why.
    skipped: Mapping[str, str]


def train_network(
    utterances: PathLike | Sequence[Utterance],
    *,
    am: PathLike | AcousticModel = DEFAULT_MODEL,
    dictionary: PathLike = DEFAULT_MODEL,
    extra_dictionaries: Sequence[PathLike] = (),
    words: Mapping[str, str | None] | None = None,
    noise: PathLike | None = None,
    rooms: PathLike | None = None,
    work_folder: PathLike | None = None,
    jobs: int = 1,
    progress: Progress = silent,
    **options: Any,
) -> NetworkResult:
    """The model with a network of its own. `options` are the flags of `lexitree train --network`, with underscores.

    An utterance that is listed twice is heard twice as often. `noise` and `rooms` are folders of sounds that are not
    speech and of impulse responses. A run that is killed goes on from what it left in `work_folder`,
    which is the caller's to delete once the result is saved.
    """
    settings = NetworkOptions.from_mapping(options)
    require(importlib.util.find_spec("torch"), "training a network needs torch; run: pip install 'lexitree[train]'")
    listed = read_test_set(utterances) if isinstance(utterances, str | os.PathLike) else list(utterances)
    model, sources = load_model(am), DictionarySources(dictionary, extra_dictionaries, words)
    require(not settings.encoder or model.frontend.clock == CLOCK, NEEDS_WHISPERS_CLOCK)
    surroundings = Surroundings.read(noise, rooms, model.frontend.sample_rate)
    distinct, lexicon = list(dict.fromkeys(listed)), sources.load(model.phones.names)
    lexicon.announce(token.written for utterance in distinct for token in lexicon.tokens(utterance.text or ""))
    start = None if settings.fresh else network_for(model, settings.small or bool(settings.encoder))
    # Other settings share the alignments, and have a checkpoint of their own.
    given = model.digest, *(start.arrays.values() if start else ()), sources.listing.digest, sources.added_entries()
    key = cache.digest(distinct, list(map(_size, distinct)), *given)
    checkpoint = f"{cache.digest(listed, settings, noise, rooms)}.pt"

    with _work_in(work_folder, key) as folder:
        forcer = Forcer(SphinxModels(model, start is not None, {}, warp=True, small=True), lexicon)
        aligned = aligned_speech(distinct, forcer, densities_of(model.mixtures), folder, jobs, progress)
        outcomes = dict(zip(distinct, aligned, strict=True))
        skipped = {utterance.id: outcome for utterance, outcome in outcomes.items() if isinstance(outcome, str)}
        output_of = _outputs(model)
        clips = {u: Clip(s.samples, output_of[s.senones]) for u, s in outcomes.items() if not isinstance(s, str)}
        require(clips, f"no utterance could be aligned; the first: {next(iter(skipped.values()), 'there is none')}")
        require(len(clips) > 1, "training needs two utterances or more, so that one can be held out")
        held_out = set(list(clips)[:: max(_HOLD_OUT_ONE_IN, len(clips) // _MOST_HELD_OUT)])
        heard = [clips[utterance] for utterance in listed if utterance in clips and utterance not in held_out]
        run = _Run(model, start, settings, heard, [clips[u] for u in clips if u in held_out], surroundings, jobs)
        losses = run.learn(folder / checkpoint, progress)
    frames = sum(len(clip.outputs) for clip in clips.values())
    return NetworkResult(run.trained_model(), tuple(losses), frames, skipped)


class _Run:
    def __init__(
        self,
        model: AcousticModel,
        start: NetworkWeights | None,
        settings: NetworkOptions,
        clips: Sequence[Clip],
        held_out: Sequence[Clip],
        surroundings: Surroundings,
        jobs: int,
    ) -> None:
        import torch

        from ...models.network.learning import exchange, learner, module, sequence_loss, transformer, whisper_start

        torch.set_num_threads(jobs)
        torch.manual_seed(0)
        senones = model.tying.senones
        family = np.pad(families(model.phones, senones), (0, round_up(senones, LANES) - senones))
        network: module.SenoneNetwork
        if settings.encoder:
            network, (epochs, rate) = whisper_start.from_whisper(settings.encoder, start, family), _FROM_WHISPER
        elif start is None:
            network, (epochs, rate) = module.Network(Shape(), family), _FROM_SCRATCH
        else:
            network, (epochs, rate) = exchange.from_weights(start, family), _FINE_TUNING
        is_transformer = isinstance(network, transformer.Transformer)
        frontend = transformer_frontend() if is_transformer else convolutional_frontend(model.frontend)
        frames, batch_frames = sum(len(clip.outputs) for clip in clips), LANES * frontend.frames
        self._steps = int(np.ceil((settings.epochs or epochs) * frames / batch_frames))
        # A trained network's scores are relative to the prior that it was trained with.
        prior = None
        if start is not None:
            prior = np.full(len(family), np.exp(start.arrays["log_prior"].min()))
            prior[_outputs(model)[:senones]] = np.exp(start.arrays["log_prior"])
        self._loss = sequence_loss.SequenceLoss([clip.outputs for clip in clips], len(family), prior)
        self._learner: Learner = learner.Learner(network, self._loss, settings.learning_rate or rate, settings.compile)
        self._model, self._clips = model, clips
        self._batches = Batches(frontend, _outputs(model)[UNALIGNED], surroundings, self._steps)
        count = min(sum(len(clip.outputs) for clip in held_out) // batch_frames + 1, _HELD_OUT_BATCHES)
        self._held_out = list(islice(self._batches(held_out, np.random.default_rng(0), changed=False), count))

    def learn(self, checkpoint: Path, progress: Progress) -> list[float]:
        learner, steps, saved = self._learner, self._steps, time.monotonic()
        if checkpoint.exists():
            learner.restore(checkpoint)
            log.info("going on from step %d of %d", learner.step, steps)
        losses = [self._held_out_loss()]
        for inputs, outputs in islice(
            self._batches(self._clips, np.random.default_rng(learner.step)), steps - learner.step
        ):
            progress("training", learner.step, steps)
            is_finite = np.isfinite(learner.learn(inputs, outputs, steps)).all()
            require(is_finite, "training diverged; give a lower --learning-rate")
            if learner.step * _REPORTS // steps > (learner.step - 1) * _REPORTS // steps:
                losses.append(self._held_out_loss())
            if time.monotonic() - saved > _SAVE_SECONDS or learner.step in (1, steps):
                learner.save(checkpoint)
                saved = time.monotonic()
        return losses

    def trained_model(self) -> AcousticModel:
        from ...models.network.learning.exchange import to_weights

        model, signature = self._model, senone_signature(self._model.frontend, self._model.phones)
        weights = to_weights(
            self._learner.network, _outputs(model)[:-1], self._loss.prior, signature, self._held_out[0][0]
        )
        return dataclasses.replace(model, network=weights)

    def _held_out_loss(self) -> float:
        loss = float(np.mean([self._learner.measure(*batch).cross_entropy for batch in self._held_out]))
        log.info("after %d of %d steps: held-out loss %.3f", self._learner.step, self._steps, loss)
        return loss


def _outputs(model: AcousticModel) -> Array:
    """Each senone's output, and last that of UNALIGNED. All that is not speech has one, the first of silence."""
    phones, senones = model.phones, model.tying.senones
    is_filler = np.append(phones.is_filler[phones.senone_owners(senones)[0]], True)
    return np.where(is_filler, phones.senones[phones.silence, 0], np.arange(senones + 1)).astype(np.int32)


def _size(utterance: Utterance) -> int:
    return os.path.getsize(utterance.audio.path) if os.path.isfile(utterance.audio.path) else 0


@contextmanager
def _work_in(parent: PathLike | None, key: str) -> Iterator[Path]:
    """A folder for the run that `key` names. In a given `parent`, it outlives the run."""
    if parent is None:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            yield Path(scratch)
        return
    folder = Path(parent, key)
    with blaming(parent):
        if not folder.exists() and any(Path(parent).glob("*/0.json")):
            log.warning("%s: holds a run with other speech or another model; starting a new one beside it", parent)
        folder.mkdir(parents=True, exist_ok=True)
    yield folder
