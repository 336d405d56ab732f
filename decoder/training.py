"""Viterbi training: align transcribed speech with the search, then re-estimate the model."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array, frozen
from ..common.errors import LexitreeError, blaming, log, muted_warnings, require
from ..common.files import DEFAULT_MODEL, PathLike
from ..common.progress import Progress, silent
from ..lm.dictionary import Dictionary
from ..lm.vocabulary import DictionarySources
from ..models.model import BASELINE, AcousticModel
from ..models.posteriors import PosteriorModel, Responsibilities
from ..models.reestimation import Accumulator
from ..models.storage import load_model
from ..models.training_options import TrainingOptions
from .aligner import AlignmentListener, Forcer
from .engine import Engine
from .evaluation.batch import in_parallel
from .evaluation.test_sets import read_test_set
from .evaluation.utterance import Utterance
from .segmenter import Segment
from .state_alignment import UNALIGNED, StateAlignment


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
    def __init__(self, engine: Engine, posteriors: PosteriorModel) -> None:
        super().__init__(engine)
        self._posteriors = posteriors
        self.pieces: list[_Aligned] = []

    def take_frames(self, segment: Segment, alignment: StateAlignment) -> None:
        used = (alignment.senone != UNALIGNED) & ~segment.features.silent
        features, senones = segment.features.values[used], alignment.senone[used]
        self.pieces.append(_Aligned(features, senones, self._posteriors(features, senones)))


def train(
    utterances: PathLike | Sequence[Utterance],
    *,
    am: PathLike | AcousticModel = DEFAULT_MODEL,
    dictionary: PathLike = DEFAULT_MODEL,
    extra_dictionaries: Sequence[PathLike] = (),
    words: Mapping[str, str] | None = None,
    jobs: int = 1,
    progress: Progress = silent,
    **options: Any,
) -> TrainingResult:
    """Fit a model to a transcribed set. `options` are the flags of `lexitree train`, with underscores.

    Audio is read again in each round, so memory does not grow with the set.
    """
    settings = TrainingOptions.from_mapping(options)
    usable = read_test_set(utterances) if isinstance(utterances, str | os.PathLike) else list(utterances)
    model = start = load_model(am)
    require(model.scorer_kind == BASELINE, f"{am}: train the uncompressed model, and then compress the result")
    lexicon = DictionarySources(dictionary, extra_dictionaries, words).load(model.phones.names)
    skipped: dict[str, str] = {}
    history = []
    # The last round only measures the finished model and counts its occupancies.
    for round_number in range(settings.iterations + 1):
        stage = f"round {round_number + 1} of {settings.iterations + 1}"
        totals, log_likelihood = _gather(model, lexicon, usable, skipped, jobs, stage, progress)
        usable = [utterance for utterance in usable if utterance.id not in skipped]
        frames = int(totals.occupancy.sum())
        require(frames, f"no utterance could be aligned; the first: {next(iter(skipped.values()), 'there is none')}")
        history.append(log_likelihood / frames)
        log.info(
            "after %d iteration(s): log likelihood %.4f a frame, over %d frames", round_number, history[-1], frames
        )
        if round_number < settings.iterations:
            model = start.with_mixtures(totals.estimate(start.mixtures, settings))
    model = dataclasses.replace(model, occupancy=frozen(totals.occupancy, np.float32))
    return TrainingResult(model, tuple(history), frames, skipped)


def _gather(
    model: AcousticModel,
    lexicon: Dictionary,
    utterances: Sequence[Utterance],
    skipped: dict[str, str],
    jobs: int,
    stage: str,
    progress: Progress,
) -> tuple[Accumulator, float]:
    """One pass over the speech. Sums are taken in the set's order, so `jobs` changes no result."""
    forcer, posteriors = Forcer(model, lexicon), PosteriorModel(model.mixtures)

    def align(utterance: Utterance) -> list[_Aligned] | str:
        try:
            with muted_warnings():
                with blaming(utterance.audio):
                    engine = forcer.engine_for(utterance.text or "")
                collector = _FrameCollector(engine, posteriors)
                forcer.run(engine, collector, utterance.audio)
        except LexitreeError as error:
            return str(error)
        return collector.pieces

    totals, log_likelihood = Accumulator(model.mixtures), 0.0
    for done, (utterance, outcome) in enumerate(zip(utterances, in_parallel(align, utterances, jobs), strict=True), 1):
        if isinstance(outcome, str):
            skipped[utterance.id] = outcome
        else:
            for piece in outcome:
                totals.add(*piece)
                log_likelihood += piece.responsibilities.log_likelihood
        progress(stage, done, len(utterances))
    return totals, log_likelihood
