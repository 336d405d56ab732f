"""Decoding many utterances, on threads or processes that share the loaded model."""

import functools
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ...common.errors import LexitreeError
from ...common.parallel import in_parallel
from ...common.progress import working_time
from ...models.estimation.speaker_transform import SpeakerTransform
from ..lattice.public import Alternative
from ..recognizer import Recognizer
from ..results import Transcript
from .utterance import Utterance


@dataclass(frozen=True)
class BatchSettings:
    live: bool = False
    nbest: int = 0
    lattices: bool = False
    # By speaker; the key None is for anyone.
    transforms: Mapping[str | None, SpeakerTransform] = field(default_factory=dict)
    # How many threads may share one utterance.
    threads: int = 1
    # Who speaks when, by the utterance's id.
    turns: Mapping[str, Sequence[tuple[float, float, str]]] = field(default_factory=dict)


@dataclass(frozen=True)
class Job:
    """Utterances to decode, by their places in the set, and all those of their speaker to adapt on."""

    utterances: Mapping[int, Utterance]
    adapt_on: Sequence[Utterance] = ()


@dataclass(frozen=True)
class Result:
    place: int
    transcript: Transcript
    # Why the utterance could not be decoded; its transcript is then empty.
    error: str = ""
    alternatives: Sequence[Alternative] = ()
    slf: str = ""
    # The speaker's, in a job's first result.
    transform: SpeakerTransform | None = None


def plan_jobs(utterances: Sequence[Utterance], done: Iterable[int], by_speaker: bool) -> list[Job]:
    finished = set(done)
    groups: dict[object, dict[int, Utterance]] = {}
    for place, utterance in enumerate(utterances):
        groups.setdefault(utterance.speaker if by_speaker else place, {})[place] = utterance
    return [
        Job({place: u for place, u in group.items() if place not in finished}, list(group.values()) * by_speaker)
        for group in groups.values()
        if not finished.issuperset(group)
    ]


def run_job(recognizer: Recognizer, settings: BatchSettings, job: Job) -> list[Result]:
    speaker = next(iter(job.utterances.values())).speaker
    transform, began = settings.transforms.get(speaker, settings.transforms.get(None)), working_time()
    if job.adapt_on and transform is None:
        transform = _adapt(recognizer, job.adapt_on)
    adapting, results = working_time() - began, []
    for place, utterance in job.utterances.items():
        try:
            wants_lattice = settings.lattices or settings.nbest > 0
            heard = recognizer.transcribe(
                utterance.audio,
                live=settings.live,
                transform=transform,
                lattice=wants_lattice,
                jobs=settings.threads,
                speakers=settings.turns.get(utterance.id, ()),
            )
        except LexitreeError as error:
            results.append(Result(place, Transcript(words=(), audio_seconds=0.0), error=str(error)))
            continue
        heard.timings.adaptation += adapting / len(job.utterances)
        alternatives = heard.lattice.nbest(settings.nbest) if heard.lattice and settings.nbest else []
        slf = heard.lattice.to_slf(utterance.id) if heard.lattice and settings.lattices else ""
        bare = replace(heard, lattice=None)
        results.append(Result(place, bare, alternatives=alternatives, slf=slf))
    has_speech = not all(result.error for result in results)
    return [replace(results[0], transform=transform if has_speech else None), *results[1:]]


def _adapt(recognizer: Recognizer, utterances: Sequence[Utterance]) -> SpeakerTransform | None:
    """Bad files are left out here, and reported when their turn comes to be decoded."""
    # In a fixed order, so that the sums round the same way however the set is ordered.
    recordings = [u.audio for u in sorted(utterances, key=lambda utterance: utterance.id) if u.audio.can_reread]
    return recognizer.adapt(recordings, skip_bad=True) if recordings else None


def run_locally(recognizer: Recognizer, settings: BatchSettings, jobs: Sequence[Job], count: int) -> Iterator[Result]:
    """A quarter of a job is Python, for which threads take turns, so processes are used where they can be forked."""
    count, work = min(count, len(jobs) or 1), functools.partial(run_job, recognizer, settings)
    # macOS's own libraries do not survive a fork. A scorer's running figures would stay in the workers.
    if count > 1 and sys.platform == "linux" and not recognizer.scorer_statistics():
        from ...common.forking import in_processes

        outputs = in_processes(work, jobs, count)
    else:
        outputs = in_parallel(work, jobs, count)
    for results in outputs:
        yield from results
