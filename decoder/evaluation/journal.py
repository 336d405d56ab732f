"""The record of a batch's finished utterances, from which `--resume` goes on."""

import dataclasses
import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...common import cache
from ...common.errors import ConfigError, LexitreeError, blaming, log, refuse, require, some_of
from ...common.files import PathLike, atomic_text
from ..lattice.public import Alternative
from ..output.fitting import respaced
from ..results import Segment, Timings, Transcript, Word
from .batch import Result
from .utterance import Utterance

_FORMAT, _VERSION = "lexitree-resume", 2
# The keys, among the settings, of the shipped networks' digests and of the list of inputs.
WEIGHTS, _INPUTS = "shipped network", "inputs"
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
        uses_default_network: bool = True,
    ) -> None:
        """A setting that an earlier release lacked or left empty counts as having had its value in `defaults`."""
        self._path, self._utterances = Path(f"{output}.resume"), utterances
        self._header = {"format": _FORMAT, "version": _VERSION, "settings": json.loads(json.dumps(settings))}
        self._lines: list[dict[str, Any]] = []
        self._is_started, self._uses_default_network = False, uses_default_network
        # Taken before any audio is read, so that a file which changes meanwhile is decoded again on resuming.
        stamps = {path: _stamp(path) for path in {utterance.audio.path for utterance in utterances}}
        self._stamps = [stamps[utterance.audio.path] for utterance in utterances]
        self.results: dict[int, Result] = {}
        with blaming(self._path):
            if resume and self._path.exists():
                self._read(self._header["settings"], json.loads(json.dumps(defaults)))
            elif resume and os.path.isfile(output) and os.path.getsize(output):
                raise ConfigError(f"is missing, so {output} cannot be resumed; leave out --resume to replace it")

    def _read(self, settings: dict[str, Any], defaults: dict[str, Any]) -> None:
        try:
            header, *lines = map(json.loads, self._path.read_bytes().split(b"\n")[:-1])
            require(header["format"] == _FORMAT and header["version"] <= _VERSION, "it is from a newer Lexitree")
            recorded = _FIRST_RELEASE | header["settings"]
            before = defaults | {key: value for key, value in recorded.items() if value is not None}
            changed = {key for key in {*before, *settings} if before.get(key) != settings.get(key)}
            named = some_of(sorted(changed - {WEIGHTS, _INPUTS}))
            refuse(named, f"cannot resume with changed settings ({named}); restore them, or start again")
            if WEIGHTS in changed and (self._uses_default_network or not {*before[WEIGHTS]} <= {*settings[WEIGHTS]}):
                raise ConfigError(
                    "cannot resume, as this version's network has other weights. What was written is kept:"
                    " decode the rest into another output, or leave out --resume to start again"
                )
            self._adopt(lines, _INPUTS not in changed)
        except (ValueError, LookupError, TypeError, AttributeError):
            raise LexitreeError("it is damaged; leave out --resume to start again") from None

    def _adopt(self, lines: list[dict[str, Any]], has_same_inputs: bool) -> None:
        """Take the results whose audio is still in the batch, wherever it now stands, and has not changed."""
        keys = list(map(_key, self._utterances))
        # Earlier releases recorded only a place. If the list has changed, a file's size and time may still tell it.
        counts = Counter(map(str, self._stamps))
        by_stamp = {str(stamp): key for stamp, key in zip(self._stamps, keys, strict=True) if counts[str(stamp)] == 1}
        for line in (line for line in lines if "key" not in line):
            line["key"] = keys[line["place"]] if has_same_inputs else by_stamp.get(str(line["audio"]), "")
        found = {line["key"]: line for line in lines}
        gone = found.keys() - keys
        problem = "cannot resume with changed settings (inputs), as none of its results is for these; start again"
        refuse(found and len(gone) == len(found), problem)
        if gone:
            log.warning("%s: it has results for audio that is no longer in the batch; they are left out", self._path)
        kept = {key: found[key] for key in gone}
        for place, (key, stamp) in enumerate(zip(keys, self._stamps, strict=True)):
            if key in found and stamp in (None, found[key]["audio"]):
                kept[key] = found[key] | {"place": place}
                self.results[place] = _decode(kept[key])
        self._lines = list(kept.values())

    def add(self, result: Result) -> None:
        """Failures are left out, so that a resumed run tries them again."""
        if result.error:
            return
        # An earlier run's journal stays until there is something to put in its place.
        if not self._is_started:
            with atomic_text(self._path) as file:
                file.writelines(json.dumps(line) + "\n" for line in [self._header, *self._lines])
            self._is_started = True
        utterance, stamp = self._utterances[result.place], self._stamps[result.place]
        if _stamp(utterance.audio.path) != stamp:
            log.warning("%s: it has changed since the batch began; --resume decodes it again", utterance.audio)
        with blaming(self._path), open(self._path, "a", encoding="utf-8") as journal:
            journal.write(json.dumps(_encode(result) | {"key": _key(utterance), "audio": stamp}) + "\n")


def _stamp(path: PathLike) -> list[int] | None:
    """Tells whether a file has been replaced."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns]


def _key(utterance: Utterance) -> str:
    """What was decoded. The id is no part of it, as ids change when a file of the same name joins the batch."""
    audio, speaker = utterance.audio, "" if utterance.speaker == utterance.id else utterance.speaker
    return cache.digest(os.path.realpath(audio.path), audio.start, audio.end, audio.channel, speaker)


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
        "unreliable": transcript.unreliable,
        "timings": vars(transcript.timings),
        "alternatives": [dataclasses.astuple(alternative) for alternative in result.alternatives],
    }


def _decode(line: Mapping[str, Any]) -> Result:
    transcript = Transcript.of(
        _segments(line),
        audio_seconds=line["audio_seconds"],
        rejected=line["rejected"],
        tags=tuple(line["tags"]),
        unreliable=tuple((start, end) for start, end in line.get("unreliable", ())),
        timings=Timings(**line["timings"]),
    )
    return Result(line["place"], transcript, alternatives=[Alternative(*item) for item in line["alternatives"]])
