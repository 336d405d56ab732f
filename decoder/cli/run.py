"""What live and batch decoding share: loading, output files, and the closing report."""

import gzip
import os
import sys
import time
from collections.abc import Iterable
from pathlib import Path

from ...common.errors import blaming, log, require, some_of
from ...common.files import is_stream
from ...models.estimation.speaker_transform import SpeakerTransform
from ..config import Config
from ..evaluation.report import Report, summary_line
from ..recognizer import Recognizer
from .file_kinds import Kind
from .file_names import file_for
from .hint import whisper_hint
from .shared import check_outputs, text_or_file, write_json, write_text


def load_recognizer(
    config: Config, outputs: Iterable[tuple[str | None, Kind]], inputs: Iterable[object]
) -> tuple[Recognizer, Report]:
    """Check that the results can be written, and then load."""
    sources = [*inputs, config.input.test_set, config.input.ref, *config.input_files()]
    check_outputs([*outputs, (config.output.report, Kind.REPORT), (config.output.errors, Kind.ERRORS)], sources)
    if config.output.lattices:
        make_folder(config.output.lattices)
    began = time.perf_counter()
    recognizer = Recognizer(**config.arguments())
    recognizer.warm_up(live=bool(config.input.live), only_own=True)
    return recognizer, Report(recognizer, time.perf_counter() - began, has_transform=bool(config.input.transform))


def reference_text(config: Config) -> str | None:
    return None if config.input.ref is None else text_or_file(config.input.ref)


def make_folder(folder: str) -> None:
    require(not os.path.isfile(folder), f"{folder}: is a file, but a folder is needed")
    with blaming(folder):
        Path(folder).mkdir(parents=True, exist_ok=True)


def write_in_folder(path: str, text: str) -> None:
    """Write one of `output_files`, whose subfolder may be new."""
    make_folder(os.path.dirname(path))
    write_text(path, text)


def load_transforms(path: str | None, speakers: Iterable[str]) -> dict[str | None, SpeakerTransform]:
    if path is None or not os.path.isdir(path):
        return {None: SpeakerTransform.load(path)} if path else {}
    files = {speaker: file_for(path, speaker, ".npz") for speaker in set(speakers)}
    found: dict[str | None, SpeakerTransform] = {
        s: SpeakerTransform.load(f) for s, f in files.items() if os.path.exists(f)
    }
    require(found, f"{path}: has no transform for any of these speakers")
    if missing := sorted(files.keys() - found.keys()):
        log.warning("%s: has no transform for %d speaker(s): %s", path, len(missing), some_of(missing, 4))
    return found


class GrowingOutput:
    """Stdout or a file, written a whole result at a time. An existing file stays until there is a first one."""

    def __init__(self, path: str | None) -> None:
        self._path, self._is_started = path, False

    def write(self, text: str) -> None:
        if self._path is None or not self._is_started or is_stream(self._path):
            write_text(self._path, text)
        elif text:
            self._append(self._path, text.encode(errors="replace"))
        self._is_started = True

    @staticmethod
    def _append(path: str, data: bytes) -> None:
        with blaming(path), open(path, "ab", buffering=0) as file:
            size = os.fstat(file.fileno()).st_size
            rest = gzip.compress(data) if path.endswith(".gz") else data
            try:
                while rest:
                    rest = rest[file.write(rest) :]
            except BaseException:
                file.truncate(size)
                raise


def finish_run(report: Report, config: Config) -> int:
    figures = report.figures()
    if config.output.errors:
        write_text(config.output.errors, report.score.aligned_errors())
    if config.output.report:
        write_json(config.output.report, figures)
    sys.stdout.flush()
    if len(report.failures) < figures["utterances"] or figures["utterances"] > 1:
        log.info("%s", summary_line(figures))
    if hint := whisper_hint(report, config):
        log.info("%s", hint)
    return 1 if report.failures else 0
