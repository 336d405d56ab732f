"""`decode` on whole files: one, several, or a test set."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...common import cache
from ...common.errors import ConfigError, LexitreeError, blaming, log
from ...frontend.audio.files import Recording
from ..config import MODEL_FILES, recognizer_arguments
from ..evaluation.batch import BatchSettings, Job, Result, plan_jobs, run_locally
from ..evaluation.corpora import name_recordings, read_test_set
from ..evaluation.journal import Journal
from ..evaluation.utterance import Utterance
from ..output.formats import SUBTITLES, Formatter
from ..recognizer import Recognizer
from .console import progress_display
from .run import GrowingOutput, file_for, finish_run, load_recognizer, load_transforms, make_folder, reference_text
from .shared import write_text

# These change how a batch runs or is summed up, but not its results.
_FREE_ON_RESUMING = ("jobs", "cluster", "resume", "report", "errors", "output", "set", "device")


def decode_batch(audio: Sequence[str], settings: Mapping[str, Any]) -> int:
    utterances, is_batch = _utterances(audio, settings), bool(settings["set"]) or len(audio) > 1
    output = settings["output"]
    to_folder = (
        settings["format"] in SUBTITLES and output and (is_batch or os.path.isdir(output) or output.endswith("/"))
    )
    voices = settings["save_transform"]
    by_voice = voices and (len({utterance.speaker for utterance in utterances}) > 1 or os.path.isdir(voices))
    files = [None if to_folder else output, None if by_voice else voices]
    if settings["errors"] and all(utterance.text is None for utterance in utterances):
        raise ConfigError("--errors needs references, and the set has none")
    recognizer, report = load_recognizer(settings, files, (utterance.audio for utterance in utterances))
    for folder in [output] * bool(to_folder) + [voices] * bool(by_voice):
        make_folder(folder)
    transforms = load_transforms(settings["transform"], (utterance.speaker for utterance in utterances))
    # A transform for another model stops the run here, and does not fail each file.
    for transform in transforms.values():
        with blaming(settings["transform"]):
            recognizer.stream(transform=transform).finish()

    journal = None
    if is_batch and output and (to_folder or os.path.isfile(output) or not os.path.exists(output)):
        journal = Journal(
            os.path.join(output, "batch") if to_folder else output,
            utterances,
            _fingerprint(settings, utterances),
            settings["resume"],
        )
    waiting = dict(journal.results) if journal else {}
    by_speaker = recognizer.adapts and not settings["live"]
    batch = BatchSettings(settings["live"], settings["nbest"], bool(settings["lattices"]), transforms)
    results = _run(recognizer, settings, batch, plan_jobs(utterances, waiting, by_speaker))

    formatter = Formatter(settings["format"], show_ids=is_batch)
    destination = GrowingOutput(output)
    written = 0

    def write_what_is_due() -> None:
        """Results go out in the order of the set, whatever order they come in."""
        nonlocal written
        while result := waiting.pop(written, None):
            utterance, written = utterances[written], written + 1
            report.add(utterance, result.transcript, result.error)
            # Scoring tools need a line for a failed utterance too, to count its deletions.
            if result.error and not (is_batch and settings["format"] == "trn"):
                continue
            own = Formatter(settings["format"]) if to_folder else formatter
            text = own.header() + own(utterance.id, result.transcript, result.alternatives)
            if to_folder:
                write_text(file_for(output, utterance.id, "." + settings["format"]), text)
            else:
                destination.write(text)

    with progress_display(bar=bool(settings["set"])) as progress:
        write_what_is_due()
        progress("decoding", written + len(waiting), len(utterances))
        for result in results:
            _write_side_files(result, utterances[result.place], settings, bool(by_voice))
            if journal:
                journal.add(result)
            waiting[result.place] = result
            write_what_is_due()
            progress("decoding", written + len(waiting), len(utterances))
    return finish_run(report, settings)


def _utterances(audio: Sequence[str], settings: Mapping[str, Any]) -> list[Utterance]:
    listed = read_test_set(settings["set"]) if settings["set"] else name_recordings([Recording(path) for path in audio])
    reading = {"channel": settings["channel"], "raw_rate": settings["rate"]}
    text: dict[str, Any] = {} if settings["ref"] is None else {"text": reference_text(settings)}
    utterances = [dataclasses.replace(u, audio=dataclasses.replace(u.audio, **reading), **text) for u in listed]
    if len(utterances) == 1 and audio and audio[0] != "-" and not os.path.exists(audio[0]):
        raise LexitreeError(f"{audio[0]}: no such file")
    return utterances


def _run(
    recognizer: Recognizer, settings: Mapping[str, Any], batch: BatchSettings, jobs: list[Job]
) -> Iterator[Result]:
    if not settings["cluster"]:
        return run_locally(recognizer, batch, jobs, settings["jobs"])
    from ..evaluation.cluster import run_on_cluster

    return run_on_cluster(settings["cluster"], recognizer_arguments(settings), batch, jobs)


def _write_side_files(result: Result, utterance: Utterance, settings: Mapping[str, Any], by_voice: bool) -> None:
    if result.error:
        log.error("%s", result.error)
    if result.slf:
        write_text(file_for(settings["lattices"], utterance.id, ".slf"), result.slf)
    if result.transform and (path := settings["save_transform"]):
        result.transform.save(file_for(path, utterance.speaker, ".npz") if by_voice else path)


def _fingerprint(settings: Mapping[str, Any], utterances: Sequence[Utterance]) -> dict[str, Any]:
    """All that the results depend on. Models count by their content, not their names."""

    def content(name: str | None) -> str | None:
        if name is None or not os.path.exists(name):
            return name
        files = sorted(Path(name).iterdir()) if os.path.isdir(name) else [Path(name)]
        with blaming(name):
            return cache.digest(*(cache.file_digest(file) for file in files if file.is_file()))

    parts = [(u.id, u.speaker, os.path.realpath(u.audio.path), u.audio.start, u.audio.end) for u in utterances]
    fixed = {key: value for key, value in settings.items() if key not in _FREE_ON_RESUMING}
    files = {key: content(settings[key]) for key in MODEL_FILES} | {
        "add_dict": list(map(content, settings["add_dict"]))
    }
    return fixed | files | {"inputs": cache.digest(parts)}
