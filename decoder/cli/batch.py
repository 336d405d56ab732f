"""`decode` on whole files: one, several, or a test set."""

import dataclasses
import math
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, nullcontext
from typing import Any

from ...common.arrays import Array
from ...common.errors import ConfigError, LexitreeError, blaming, log
from ...common.files import is_stream
from ...frontend.audio.files import Audio, Recording
from ..config import Config
from ..evaluation.batch import BatchSettings, Job, Result, plan_jobs, run_job, run_locally
from ..evaluation.corpora import name_recordings, read_test_set
from ..evaluation.journal import Journal
from ..evaluation.utterance import Utterance
from ..output.fitting import fitted
from ..output.formats import Formatter, suffix_for
from ..recognizer import Recognizer
from ..streaming.inputs import watching
from .console import counted_warnings, progress_display
from .file_kinds import Kind
from .file_names import check_file_names, file_for, output_files
from .fingerprint import fingerprint, uses_default_network
from .interruption import Interruption
from .locking import reserve
from .run import (
    GrowingOutput,
    finish_run,
    load_recognizer,
    load_transforms,
    make_folder,
    reference_text,
    write_in_folder,
)
from .speakers import Channels, channels_of, joins_channels, turns_by_id, writes_folder

# A shorter file is done before a progress bar could be read.
_LONG_SECONDS = 30


def decode_batch(audio: Sequence[str], config: Config) -> int:
    utterances, wholes = _utterances(audio, config)
    has_several, output = bool(config.input.test_set) or len(audio) > 1, config.output.path or ""
    is_batch, to_folder = has_several or config.input.each_channel, writes_folder(config, has_several)
    is_dialogue, channels = joins_channels(config, to_folder), Channels(utterances, wholes, config)
    # A CTM has a field for the channel, so there too all of a file's channels go by the file's id.
    named = wholes if is_dialogue or config.output.format == "ctm" else utterances
    labels, show_ids = [utterance.id for utterance in named], has_several if is_dialogue else is_batch
    speaker_turns = turns_by_id(config, utterances)
    voices = config.output.save_transform or ""
    by_voice = voices and (len({utterance.speaker for utterance in utterances}) > 1 or os.path.isdir(voices))
    if config.output.errors and all(utterance.text is None for utterance in utterances):
        raise ConfigError("--errors needs references, and the set has none")
    subtitles = (
        output_files(output, named, suffix_for(config.output.format), config.input.test_set) if to_folder else []
    )
    lattices = output_files(config.output.lattices, utterances, ".slf") if config.output.lattices else []
    speakers = {file_for(voices, utterance.speaker, ".npz") for utterance in utterances if by_voice}
    files = [(None if to_folder else output, Kind.RESULTS), (None if by_voice else voices, Kind.TRANSFORM)]
    for names, kind in ((subtitles, Kind.RESULTS), (lattices, Kind.LATTICE), (speakers, Kind.TRANSFORM)):
        files += [(name, kind) for name in set(names) if os.path.exists(name)]
    check_file_names(u.speaker for u in utterances if by_voice)
    reserve(None if to_folder else output)
    recognizer, report = load_recognizer(config, files, (utterance.audio for utterance in utterances))
    for folder in [output] * bool(to_folder) + [voices] * bool(by_voice):
        make_folder(folder)
    transforms = load_transforms(config.input.transform, (utterance.speaker for utterance in utterances))
    # A transform for another model stops the run here, and does not fail each file.
    for transform in transforms.values():
        with blaming(config.input.transform):
            recognizer.check_transform(transform)

    journal = None
    if is_batch and output and not is_stream(output):
        prints = fingerprint(config, utterances), fingerprint(Config(), utterances) if config.run.resume else {}
        name = os.path.join(output, "batch") if to_folder else output
        reserve(name if to_folder else None)
        journal = Journal(name, utterances, *prints, config.run.resume, uses_default_network(config))
    waiting = dict(journal.results) if journal else {}
    batch = BatchSettings(bool(config.input.live), config.output.nbest, bool(config.output.lattices), transforms)
    batch = dataclasses.replace(batch, turns=speaker_turns)
    jobs = plan_jobs(utterances, waiting, by_speaker=recognizer.adapts and not config.input.live)

    formatter = Formatter(config.output.format, show_ids=show_ids, names=labels, subtitles=config.subtitles)
    destination = GrowingOutput(config.output.path)
    written, order = 0, formatter.order(labels, [utterance.audio.channel for utterance in utterances])
    turns = {place: turn for turn, place in enumerate(order)}
    jobs.sort(key=lambda job: min(map(turns.__getitem__, job.utterances)))

    def write_what_is_due() -> None:
        """Results go out in `order`, whatever order they come in."""
        nonlocal written
        while written < len(order) and (result := waiting.pop(order[written], None)):
            written, ready = written + 1, channels.add(result)
            for own in ready:
                report.add(utterances[own.place], own.transcript, own.error)
            for own in [channels.joined(ready)] if ready and is_dialogue else ready:
                # Scoring tools need a line for a failed utterance too, to count its deletions.
                if not own.error or (is_batch and config.output.format == "trn"):
                    write(own)

    def write(result: Result) -> None:
        own = Formatter(config.output.format, subtitles=config.subtitles) if to_folder else formatter
        transcript = fitted(result.transcript, config.output.format, has_id=show_ids)
        channel = (wholes if is_dialogue else utterances)[result.place].audio.channel
        text = own.header() + own(labels[result.place], transcript, result.alternatives, channel)
        if to_folder:
            write_in_folder(subtitles[result.place], text)
        else:
            destination.write(text)

    has_bar = bool(config.input.test_set) or (is_batch and sys.stderr.isatty())
    with counted_warnings() if is_batch else nullcontext(), progress_display(has_bar) as progress:
        write_what_is_due()
        progress("decoding", written + len(waiting), len(utterances))
        for result in _run(recognizer, config, batch, jobs, is_batch):
            _write_side_files(result, utterances[result.place], config, bool(by_voice))
            if result.slf:
                write_in_folder(lattices[result.place], result.slf)
            if journal:
                journal.add(result)
            waiting[result.place] = result
            write_what_is_due()
            progress("decoding", written + len(waiting), len(utterances))
    return finish_run(report, config)


def _utterances(audio: Sequence[str], config: Config) -> tuple[list[Utterance], list[Utterance]]:
    """What is decoded, and for each of those the input that it is, or is a channel of."""
    if len(audio) == 1 and audio[0] != "-" and not os.path.exists(audio[0]):
        raise LexitreeError(f"{audio[0]}: no such file")
    listed = (
        read_test_set(config.input.test_set)
        if config.input.test_set
        else name_recordings([Recording(path) for path in audio])
    )
    reading: dict[str, Any] = {
        "channel": config.input.channel,
        "raw_rate": config.input.rate,
        "track": config.input.track,
    }
    reading = {key: value for key, value in reading.items() if value is not None}
    text: dict[str, Any] = {} if config.input.ref is None else {"text": reference_text(config)}
    utterances = [dataclasses.replace(u, audio=dataclasses.replace(u.audio, **reading), **text) for u in listed]
    if not config.input.each_channel:
        return utterances, utterances
    pairs = [(whole, part) for whole in utterances for part in channels_of(whole)]
    if any(whole.text is not None and part.text is None for whole, part in pairs):
        log.warning("a reference is for all of a file's channels, so --each-channel does not use it")
    if config.output.format == "text" and not config.input.speaker_names:
        log.info("each channel gets a line; for one dialogue in time order, add --speaker-names, such as A,B")
    return [part for _, part in pairs], [whole for whole, _ in pairs]


def _run(
    recognizer: Recognizer, config: Config, batch: BatchSettings, jobs: list[Job], is_batch: bool
) -> Iterator[Result]:
    if config.run.cluster:
        from ..evaluation.cluster import run_on_cluster

        return run_on_cluster(config.run.cluster, config.arguments(), batch, jobs)
    batch = dataclasses.replace(batch, threads=max(config.run.jobs // (len(jobs) or 1), 1))
    return run_locally(recognizer, batch, jobs, config.run.jobs) if is_batch else _run_one(recognizer, batch, jobs[0])


def _run_one(recognizer: Recognizer, batch: BatchSettings, job: Job) -> Iterator[Result]:
    """With progress through the file. After Ctrl-C it gives the words so far, and then raises."""
    recording = job.utterances[0].audio

    def watch(source: Audio) -> Audio:
        blocks = _with_progress(source, stack) if (source.seconds or 0) > _LONG_SECONDS else source.blocks
        return source._replace(blocks=interruption.guard(blocks, may_stall=not recording.can_reread))

    with ExitStack() as stack, Interruption() as interruption, watching(watch):
        (result,) = run_job(recognizer, batch, job)
    if result.transcript.words or not interruption.is_asked:
        yield result
    if interruption.is_asked:
        log.warning("%s: only its first %.0f s were decoded", recording, result.transcript.audio_seconds)
        raise KeyboardInterrupt


def _with_progress(source: Audio, stack: ExitStack) -> Iterator[Array]:
    """`stack` takes the bar away even if the blocks are not read to their end."""
    stack.close()
    progress, samples = stack.enter_context(progress_display()), 0
    for block in source.blocks:
        done = samples // source.rate
        progress("seconds decoded", done, max(math.ceil(source.seconds or 0), done))
        yield block
        samples += len(block)


def _write_side_files(result: Result, utterance: Utterance, config: Config, by_voice: bool) -> None:
    if result.error:
        log.error("%s", result.error)
    if result.transform and (path := config.output.save_transform):
        result.transform.save(file_for(path, utterance.speaker, ".npz") if by_voice else path)
