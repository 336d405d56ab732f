"""Sphinx's lists of files, and their transcriptions."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ...common.errors import require, some_of
from ...common.files import content_lines, plain_letters, read_text
from ...frontend.audio.files import Recording
from .paths import Locator, without_audio_suffix
from .utterance import Utterance

SPHINX_SUFFIXES = (".fileids", ".transcription")
_FRAMES_PER_SECOND = 100
_PART = re.compile(r"(.+?)\s+(\d{1,9})\s+(-1|\d{1,9})(?:\s+(\S+))?")
_TRAILING_ID = re.compile(r"(.*?)\s*\(([^()]+?)(\s+-?\d+)?\)")


class _Entry(NamedTuple):
    audio: Recording
    # What a transcription may call it, from its whole name to its shortest.
    labels: tuple[str, ...]
    speaker: str


def read_sphinx_list(path: Path) -> list[Utterance]:
    folder, transcription = path.parent, path.with_suffix(".transcription")
    locate = Locator((folder / ".." / "wav", folder / "wav", folder, folder / ".."))
    lines = content_lines(read_text(path.with_suffix(".fileids"), verbatim=True))
    entries = [_entry(line, locate) for _, line in lines]
    texts: Sequence[str | None] = [None] * len(entries)
    if transcription.exists() or path == transcription:
        texts = _paired(entries, [line for _, line in content_lines(read_text(transcription))])
    counts = Counter(entry.labels[-1] for entry in entries)
    return [
        Utterance(labels[-1] if counts[labels[-1]] == 1 else labels[0], audio, text, speaker)
        for (audio, labels, speaker), text in zip(entries, texts, strict=True)
    ]


def _label(name: str) -> str:
    return without_audio_suffix(plain_letters(name).replace("\\", "/"))


def _entry(line: str, locate: Locator) -> _Entry:
    """A file, and maybe its first frame, its last, and an id."""
    part = _PART.fullmatch(line)
    if part is None or locate.find(line):
        name = PurePosixPath(_label(line))
        return _Entry(Recording(locate(line, ".wav")), (_label(line), name.name), name.parent.name)
    name, first, last = PurePosixPath(_label(part[1])), int(part[2]), int(part[3])
    end = last / _FRAMES_PER_SECOND if last > 0 else None
    audio, span = Recording(locate(part[1], ".wav"), start=first / _FRAMES_PER_SECOND, end=end), f"_{first}_{last}"
    own = plain_letters(part[4] or "")
    return _Entry(audio, (own or f"{name}{span}", str(name), name.name, own or name.name + span), name.parent.name)


def _paired(entries: Sequence[_Entry], lines: Sequence[str]) -> list[str]:
    """Sphinx pairs them by line, and only checks the ids. Lines in another order are paired by their ids."""
    known = {label for entry in entries for label in entry.labels}
    labelled = [_split_label(line, known) for line in lines]
    pairs = zip(entries, labelled, strict=True)
    if len(lines) == len(entries) and all(label in (None, *entry.labels) for entry, (label, _) in pairs):
        return [text for _, text in labelled]
    texts, counts = dict(labelled), Counter(label for label, _ in labelled)
    chosen = [next(filter(counts.get, entry.labels), None) for entry in entries]
    missing = [entry.labels[0] for entry, label in zip(entries, chosen, strict=True) if label is None]
    require(not missing, f"the .fileids and .transcription list different utterances; no text for {some_of(missing)}")
    unclear = [str(label) for label, uses in Counter(chosen).items() if uses > 1 or counts[label] > 1]
    require(not unclear, f"the .transcription is not in the order of the .fileids, and ids repeat: {some_of(unclear)}")
    return [texts[label] for label in chosen]


def _split_label(line: str, known: set[str]) -> tuple[str | None, str]:
    """The id may be followed by a score. Words in brackets are an id only if a file has that name."""
    if match := _TRAILING_ID.fullmatch(line):
        whole, bare = _label(match[2] + (match[3] or "")), _label(match[2])
        if whole in known or bare in known or " " not in bare:
            return whole if whole in known else bare, match[1]
    return None, line
