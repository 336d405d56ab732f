"""Test sets that are a folder of audio: LibriSpeech's, Hugging Face's, LJSpeech's, or any other."""

import dataclasses
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from ...common.errors import LexitreeError, blaming, log, some_of
from ...common.files import plain_letters, read_text
from ...frontend.audio.files import Recording
from ...frontend.audio.signatures import HEAD_BYTES, is_audio_file
from .kaldi import read_table, warn_of_lost_references
from .manifests import read_manifest
from .paths import has_audio_suffix
from .utterance import Utterance

LIBRISPEECH_SUFFIX = ".trans.txt"
METADATA_NAMES = ("metadata.csv", "metadata.jsonl")
# Photographs in the container of an MP4.
_PICTURE_SUFFIXES = (".heic", ".heif", ".avif", ".cr3")
_TEXT_SUFFIXES = (".txt", ".lab", ".trn", ".wrd", ".textgrid", ".srt", ".vtt")
_OWN_TEXT_SUFFIXES = (".lab", ".txt", ".normalized.txt")
_TIMED_LABELS = re.compile(r"(\s*+\d++[ \t]++\d{4,}+[ \t].*+)++\s*")
_LIST_NAME = re.compile(r".*\.(tsv|csv|jsonl|trn|stm|transcription)|(text|prompts|trans|ref|label|sentence).*", re.I)


def read_folder(folder: Path) -> list[Utterance]:
    files = _walk(folder)
    audio = list(filter(_is_audio, files))
    tables = [file for file in files if file.name.endswith(LIBRISPEECH_SUFFIX)]
    texts = {name: text for table in tables for name, text in read_table(table).items()}
    warn_of_lost_references(folder, texts.keys() - {plain_letters(file.stem) for file in audio})

    utterances = []
    for file in (file for file in files if file.name in METADATA_NAMES):
        try:
            with blaming(file):
                utterances += read_manifest(file)
            tables.append(file)
        except LexitreeError as error:
            log.warning("%s; so it gives no references", error)
    listed = {os.path.abspath(utterance.audio.path) for utterance in utterances}
    unlisted = [file for file in audio if os.path.abspath(file) not in listed]
    if listed and unlisted:
        log.warning("%s: %d audio file(s) are not in its metadata, and have no reference", folder, len(unlisted))
    beside = texts_beside(unlisted, files)
    for file in unlisted:
        text = texts.get(plain_letters(file.stem))
        utterances.append(Utterance(file.stem, Recording(file), _own_text(beside.get(file)) if text is None else text))
    _account_for_the_rest(folder, sorted({*files} - {*audio, *tables, *beside.values()}), utterances)

    counts = Counter(utterance.id for utterance in utterances)
    return [u if counts[u.id] == 1 else _named_by_path(u, folder) for u in utterances]


def texts_beside(audio: Iterable[Path], files: Iterable[Path]) -> dict[Path, Path]:
    """For each recording, the one of `files` that has its name and holds its text, as Montreal Forced Aligner takes."""
    by_name = {(file.parent, plain_letters(file.name).lower()): file for file in files}
    found = {
        own: [by_name.get((own.parent, plain_letters(own.stem).lower() + suffix)) for suffix in _OWN_TEXT_SUFFIXES]
        for own in audio
    }
    return {own: next(filter(None, texts)) for own, texts in found.items() if any(texts)}


def _own_text(file: Path | None) -> str | None:
    try:
        text = read_text(file) if file else None
    except LexitreeError as error:
        log.warning("%s; so it gives no reference", error)
        return None
    return text and " ".join(without_label_times(text).split())


def without_label_times(text: str) -> str:
    """TIMIT and HTK put a start and an end, in samples or in units of 100 ns, before each line's words."""
    return re.sub(r"(?m)^\s*\d+\s+\d+[ \t]", "", text) if _TIMED_LABELS.fullmatch(text) else text


def _named_by_path(utterance: Utterance, folder: Path) -> Utterance:
    name = Path(os.path.relpath(utterance.audio.path, folder)).as_posix()
    speaker = "" if utterance.speaker == Utterance(utterance.id, utterance.audio).speaker else utterance.speaker
    return dataclasses.replace(utterance, id=name, speaker=speaker)


def _walk(folder: Path) -> list[Path]:
    """The files that are not hidden, also behind links to folders."""
    files, seen = [], set()

    def complain(error: OSError) -> None:
        log.warning("%s: %s; passed over", error.filename, error.strerror)

    for parent, folders, names in os.walk(folder, onerror=complain, followlinks=True):
        seen.add(os.path.realpath(parent))
        inner = {os.path.realpath(os.path.join(parent, name)): name for name in sorted(folders, reverse=True)}
        folders[:] = sorted(name for real, name in inner.items() if real not in seen)
        seen.update(inner)
        files += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted(files)


def _is_audio(file: Path) -> bool:
    if has_audio_suffix(file.name):
        return True
    with suppress(OSError):
        if file.is_file() and file.suffix.lower() not in _PICTURE_SUFFIXES:
            with open(file, "rb") as content:
                return is_audio_file(content.read(HEAD_BYTES))
    return False


def _account_for_the_rest(folder: Path, others: Collection[Path], utterances: Sequence[Utterance]) -> None:
    if not others or not utterances:
        return
    names = (os.path.relpath(file, folder) for file in others)
    log.warning("%s: %d file(s) are not audio, and are passed over: %s", folder, len(others), some_of(names, 4))
    stems = {Path(utterance.audio.path).stem for utterance in utterances if utterance.text is None}
    likely = [
        file.name
        for file in others
        if _LIST_NAME.fullmatch(file.name)
        or (file.suffix.lower() in _TEXT_SUFFIXES and not stems.isdisjoint((file.stem, Path(file.stem).stem)))
    ]
    if likely and stems:
        message = "%s: references seem to be in %s, but are not used; give --set a manifest with audio and text columns"
        log.warning(message, folder, some_of(likely, 4))
