"""The record of a batch's finished utterances, from which `--resume` goes on."""

import dataclasses
import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...common.errors import ConfigError, LexitreeError, blaming, refuse, require, some_of
from ...common.files import atomic_text
from ..lattice.public import Alternative
from ..output.fitting import respaced
from ..results import Segment, Timings, Transcript, Word
from .batch import Result
from .utterance import Utterance

_FORMAT, _VERSION = "lexitree-resume", 2
# The key, among the settings, of the shipped networks' digests.
WEIGHTS = "shipped network"
# What a journal with no such key was written with, where that is not the default now.
_FIRST_RELEASE: dict[str, Any] = {"network": False}


def recorded_settings(output: str) -> dict[str, Any]:
    """Those with which the batch that wrote `output` was begun; none if it left no journal."""
    with suppress(OSError, ValueError, LookupError, TypeError), open(f"{output}.resume", "rb") as journal:
        return _FIRST_RELEASE | json.loads(journal.readline())["settings"]
    return {}


class Journal:
    """JSON lines: the settings, then one result each. A line that a kill cut short is dropped."""

    def __init__(
        self,
        output: str,
        utterances: Sequence[Utterance],
        settings: Mapping[str, Any],
        defaults: Mapping[str, Any],
        resume: bool,
    ) -> None:
        """A setting that an earlier release lacked or left empty counts as having had its value in `defaults`."""
        self._path, self._utterances = Path(f"{output}.resume"), utterances
        self._header = {"format": _FORMAT, "version": _VERSION, "settings": json.loads(json.dumps(settings))}
        self._lines: list[dict[str, Any]] = []
        self._is_started = False
        self.results: dict[int, Result] = {}
        with blaming(self._path):
            if resume and self._path.exists():
                self._read(self._header["settings"], json.loads(json.dumps(defaults)))
            elif resume and os.path.isfile(output) and os.path.getsize(output):
                raise ConfigError(f"is missing, so {output} cannot be resumed; leave out --resume to replace it")

    def _stamp(self, place: int) -> list[int] | None:
        """Tells whether an utterance's audio has been replaced."""
        try:
            status = os.stat(self._utterances[place].audio.path)
        except OSError:
            return None
        return [status.st_size, status.st_mtime_ns]

    def _read(self, settings: dict[str, Any], defaults: dict[str, Any]) -> None:
        try:
            header, *lines = map(json.loads, self._path.read_bytes().split(b"\n")[:-1])
            require(header["format"] == _FORMAT and header["version"] <= _VERSION, "it is from a newer Lexitree")
            recorded = _FIRST_RELEASE | header["settings"]
            before = defaults | {key: value for key, value in recorded.items() if value is not None}
            changed = {key for key in {*before, *settings} if before.get(key) != settings.get(key)}
            named = some_of(sorted(changed - {WEIGHTS}))
            refuse(named, f"cannot resume with changed settings ({named}); restore them, or start again")
            refuse(changed, "cannot resume, as this version's network has other weights; leave out --resume")
            self._lines = [line for line in lines if self._stamp(line["place"]) in (None, line["audio"])]
            self.results = {result.place: result for result in map(_decode, self._lines)}
        except (ValueError, LookupError, TypeError, AttributeError):
            raise LexitreeError("it is damaged; leave out --resume to start again") from None

    def add(self, result: Result) -> None:
        """Failures are left out, so that a resumed run tries them again."""
        if result.error:
            return
        # An earlier run's journal stays until there is something to put in its place.
        if not self._is_started:
            with atomic_text(self._path) as file:
                file.writelines(json.dumps(line) + "\n" for line in [self._header, *self._lines])
            self._is_started = True
        with blaming(self._path), open(self._path, "a", encoding="utf-8") as journal:
            journal.write(json.dumps(_encode(result) | {"audio": self._stamp(result.place)}) + "\n")


def _listed(words: Sequence[Word] | None) -> list[tuple[str, float, float, float, str]] | None:
    return None if words is None else [(w.word, w.start, w.end, w.confidence, w.space_before) for w in words]


def _words(listed: Sequence[Sequence[Any]]) -> tuple[Word, ...]:
    """Version 1 has no spaces."""
    return tuple(Word(*word[:4], space_before=word[4] if len(word) > 4 else " ") for word in listed)


def _segment(fields: Mapping[str, Any]) -> Segment:
    spoken = None if fields.get("spoken") is None else _words(fields["spoken"])
    words, speaker, language = _words(fields["words"]), fields.get("speaker"), fields.get("language")
    return Segment(words=words, spoken=spoken, speaker=speaker, language=language)


def _segments(line: Mapping[str, Any]) -> list[Segment]:
    if "segments" in line:
        return list(map(_segment, line["segments"]))
    # Version 1 has all the words in the line itself.
    whole = _segment(line)
    return [whole if whole.spoken is None else dataclasses.replace(whole, words=respaced(whole.words))]


def _encode(result: Result) -> dict[str, Any]:
    transcript = result.transcript
    segments = transcript.segments or [Segment(words=transcript.words, spoken=transcript.spoken)]
    return {
        "place": result.place,
        "segments": [vars(s) | {"words": _listed(s.words), "spoken": _listed(s.spoken)} for s in segments],
        "audio_seconds": transcript.audio_seconds,
        "rejected": transcript.rejected,
        "tags": transcript.tags,
        "timings": vars(transcript.timings),
        "alternatives": [dataclasses.astuple(alternative) for alternative in result.alternatives],
    }


def _decode(line: Mapping[str, Any]) -> Result:
    transcript = Transcript.of(
        _segments(line),
        audio_seconds=line["audio_seconds"],
        rejected=line["rejected"],
        tags=tuple(line["tags"]),
        timings=Timings(**line["timings"]),
    )
    return Result(line["place"], transcript, alternatives=[Alternative(*item) for item in line["alternatives"]])
