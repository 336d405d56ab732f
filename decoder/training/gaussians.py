"""Viterbi training: align the states of transcribed speech, then re-estimate the model."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array, frozen
from ...common.errors import log, require
from ...common.files import DEFAULT_MODEL, PathLike
from ...common.parallel import in_parallel
from ...common.progress import Progress, silent, tracked
from ...lm.word_graph import WordGraph
from ...lm.words.vocabulary import DictionarySources, load_ngram_graph
from ...models.estimation.options import TrainingOptions
from ...models.estimation.posteriors import PosteriorModel, Responsibilities
from ...models.estimation.reestimation import Accumulator, reestimate
from ...models.formats.storage import load_model
from ...models.model import BASELINE, AcousticModel
from ..acoustics.choice import SphinxModels
from ..alignment.forcing import Forcer, Stretch
from ..alignment.states import UNALIGNED, StateModels, align_states
from ..evaluation.corpora import read_test_set
from ..evaluation.utterance import Utterance
from .forced_set import ForcedSet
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
    """Fit a model to a transcribed set. `options` are the flags of `lexitree train`, with underscores."""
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
    history: list[float] = []
    # Every round must see the same features, or their likelihoods could not be compared.
    forcer = Forcer(SphinxModels(model, False, {}, settings.warp), lexicon)
    with ForcedSet(usable, forcer) as speech:
        for round_number in range(settings.iterations + 1):
            # The last round only measures the finished model and counts its occupancies.
            is_last = round_number == settings.iterations
            stage = f"round {round_number + 1} of {settings.iterations + 1}"
            own, rival, log_likelihood = _round(model, speech, None if is_last else graph, jobs, stage, progress)
            frames, why = int(own.occupancy.sum()), next(iter(speech.skipped.values()), "there is none")
            require(frames, f"no utterance could be aligned; the first: {why}")
            history.append(log_likelihood / frames)
            report = "after %d iteration(s): log likelihood %.4f a frame, over %d frames"
            log.info(report, round_number, history[-1], frames)
            if not is_last:
                model = model.with_mixtures(reestimate(model.mixtures, own, rival, settings))
    model = dataclasses.replace(model, occupancy=frozen(own.occupancy, np.float32))
    return TrainingResult(model, tuple(history), frames, speech.skipped)


def _round(
    model: AcousticModel, speech: ForcedSet, graph: WordGraph | None, jobs: int, stage: str, progress: Progress
) -> tuple[Accumulator, Accumulator, float]:
    """The statistics of the transcripts and of their rivals, and the transcripts' log likelihood."""
    posteriors = PosteriorModel(model.mixtures)
    rivals = RivalFinder(model, posteriors.densities, graph) if graph else None

    def align(number: int) -> list[list[_Aligned]]:
        return [_paths(stretch, posteriors, rivals) for stretch in speech.stretches(number)]

    own, rival, log_likelihood = Accumulator(model.mixtures), Accumulator(model.mixtures), 0.0
    numbers = speech.usable()
    # Sums are taken in the set's order, so `jobs` changes no result.
    for _, stretches in zip(tracked(numbers, stage, progress), in_parallel(align, numbers, jobs), strict=True):
        for paths in stretches:
            log_likelihood += paths[0].responsibilities.log_likelihood
            for totals, path in zip((own, rival), paths, strict=False):
                totals.add(*path)
    return own, rival, log_likelihood


def _paths(stretch: Stretch, posteriors: PosteriorModel, rivals: RivalFinder | None) -> list[_Aligned]:
    """The transcript's frames, then the rival words' if they are wanted."""
    own = align_states(StateModels(posteriors.densities), stretch.chain, stretch.features).senone
    used = (own != UNALIGNED) & ~stretch.features.silent
    features, paths = stretch.features.values[used], [own, *([rivals(stretch.features, own)] if rivals else [])]
    return [_Aligned(features, path[used], posteriors(features, path[used])) for path in paths]
