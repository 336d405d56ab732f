"""Viterbi training: align transcribed speech with the search, then re-estimate the model."""

import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array, frozen
from ...common.errors import LexitreeError, blaming, log, muted_warnings, require
from ...common.files import DEFAULT_MODEL, PathLike
from ...common.parallel import in_parallel
from ...common.progress import Progress, silent, tracked
from ...lm.words.vocabulary import DictionarySources, load_ngram_graph
from ...models.estimation.options import TrainingOptions
from ...models.estimation.posteriors import PosteriorModel, Responsibilities
from ...models.estimation.reestimation import Accumulator, reestimate
from ...models.formats.storage import load_model
from ...models.model import BASELINE, AcousticModel
from ..acoustics.gaussians import voice_fitter
from ..alignment.forcing import Forcer
from ..alignment.listener import AlignmentListener
from ..alignment.states import UNALIGNED, StateAlignment
from ..engine import Engine
from ..evaluation.corpora import read_test_set
from ..evaluation.utterance import Utterance
from ..streaming.segmenter import Segment
from .rivals import RivalFinder, rival_graph


@dataclass(frozen=True)
class TrainingResult:
    model: AcousticModel
    # For each aligned frame: under the starting model, then after each iteration.
    log_likelihoods: tuple[float, ...]
    frames: int
    # The utterances that were left out, by id, and why.
    skipped: Mapping[str, str]


class _Aligned(NamedTuple):
    features: Array
    senones: Array
    responsibilities: Responsibilities


class _FrameCollector(AlignmentListener):
    def __init__(self, engine: Engine, posteriors: PosteriorModel, rivals: RivalFinder | None) -> None:
        super().__init__(engine)
        self._posteriors, self._rivals = posteriors, rivals
        # For each segment: the transcript's frames, then the rival words' if they are wanted.
        self.pieces: list[list[_Aligned]] = []

    def align(self, segment: Segment) -> StateAlignment:
        alignment = super().align(segment)
        paths = [alignment.senone, *([self._rivals(segment, self.blocks, alignment.senone)] if self._rivals else [])]
        used = (alignment.senone != UNALIGNED) & ~segment.features.silent
        features = segment.features.values[used]
        self.pieces.append([_Aligned(features, path[used], self._posteriors(features, path[used])) for path in paths])
        return alignment


def train(
    utterances: PathLike | Sequence[Utterance],
    *,
    am: PathLike | AcousticModel = DEFAULT_MODEL,
    lm: PathLike | None = None,
    dictionary: PathLike = DEFAULT_MODEL,
    extra_dictionaries: Sequence[PathLike] = (),
    words: Mapping[str, str | None] | None = None,
    jobs: int = 1,
    progress: Progress = silent,
    **options: Any,
) -> TrainingResult:
    """Fit a model to a transcribed set. `options` are the flags of `lexitree train`, with underscores.

    Audio is read again in each round, so memory does not grow with the set.
    """
    settings = TrainingOptions.from_mapping(options)
    usable = read_test_set(utterances) if isinstance(utterances, str | os.PathLike) else list(utterances)
    model = load_model(am)
    require(model.scorer_kind == BASELINE, f"{am}: train the uncompressed model, and then compress the result")
    sources = DictionarySources(dictionary, extra_dictionaries, words)
    lexicon = sources.load(model.phones.names)
    lexicon.announce(token.written for utterance in usable for token in lexicon.tokens(utterance.text or ""))
    graph, lm = None, lm or (DEFAULT_MODEL if dictionary == DEFAULT_MODEL else None)
    if settings.discrimination and settings.iterations:
        graph = (
            load_ngram_graph(lm, sources, model.phones.names)
            if lm
            else rival_graph([u.text or "" for u in usable], lexicon)
        )
    skipped: dict[str, str] = {}
    history = []
    # Every round must see the same features, or their likelihoods could not be compared.
    fitter = voice_fitter(model) if settings.warp else None
    for round_number in range(settings.iterations + 1):
        # The last round only measures the finished model and counts its occupancies.
        is_last = round_number == settings.iterations
        stage = f"round {round_number + 1} of {settings.iterations + 1}"
        forcer, posteriors = Forcer(model, lexicon, fitter), PosteriorModel(model.mixtures)
        rivals = None if is_last or graph is None else RivalFinder(forcer.acoustics, graph)
        outcomes = in_parallel(functools.partial(_align, forcer, posteriors, rivals), usable, jobs)
        own, rival, log_likelihood = Accumulator(model.mixtures), Accumulator(model.mixtures), 0.0
        # Sums are taken in the set's order, so `jobs` changes no result.
        for utterance, outcome in zip(tracked(usable, stage, progress), outcomes, strict=True):
            if isinstance(outcome, str):
                skipped[utterance.id] = outcome
                continue
            for paths in outcome:
                log_likelihood += paths[0].responsibilities.log_likelihood
                for totals, path in zip((own, rival), paths, strict=False):
                    totals.add(*path)
        usable, frames = [u for u in usable if u.id not in skipped], int(own.occupancy.sum())
        require(frames, f"no utterance could be aligned; the first: {next(iter(skipped.values()), 'there is none')}")
        history.append(log_likelihood / frames)
        log.info(
            "after %d iteration(s): log likelihood %.4f a frame, over %d frames", round_number, history[-1], frames
        )
        if not is_last:
            model = model.with_mixtures(reestimate(model.mixtures, own, rival, settings))
    model = dataclasses.replace(model, occupancy=frozen(own.occupancy, np.float32))
    return TrainingResult(model, tuple(history), frames, skipped)


def _align(
    forcer: Forcer, posteriors: PosteriorModel, rivals: RivalFinder | None, utterance: Utterance
) -> list[list[_Aligned]] | str:
    """The utterance's aligned frames, or why there are none."""
    try:
        with muted_warnings(), blaming(utterance.audio):
            engine = forcer.engine_for(utterance.text or "")
            collector = _FrameCollector(engine, posteriors, rivals)
            forcer.run(engine, collector, utterance.audio)
    except LexitreeError as error:
        return str(error)
    return collector.pieces
