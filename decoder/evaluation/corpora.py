"""Reading a test set in any of the layouts that corpora come in."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ...common.errors import LexitreeError, blaming, log, require, some_of
from ...common.files import PathLike, content_lines, read_text
from ...frontend.audio.files import Recording
from .manifests import read_manifest
from .utterance import AUDIO_SUFFIXES, Utterance

_SPHINX_SUFFIXES = (".fileids", ".transcription")
_KALDI_FILES = ("wav.scp", "text", "segments", "utt2spk")
_LIBRISPEECH_SUFFIX = ".trans.txt"
_TRAILING_ID = re.compile(r"(.*?)\s*\(([^()\s]+)(\s+-?\d+)?\)")
# Kaldi names a command in place of a file. These only unpack one, which we can read ourselves.
_UNPACKING_COMMAND = re.compile(r"(?:\S*/)?(?:flac(?: -[cds]+)+|cat|sph2pipe(?: -f wav| -p)*) (\S+) *\|")


def read_test_set(path: PathLike) -> list[Utterance]:
    """A TSV, CSV or JSONL manifest; a Sphinx .fileids or .transcription; a Kaldi, LibriSpeech or plain folder."""
    location = Path(path)
    with blaming(path):
        if location.name == "wav.scp":
            utterances = _kaldi(location.parent)
        elif location.is_dir():
            utterances = _folder(location)
        else:
            utterances = _sphinx(location) if location.suffix in _SPHINX_SUFFIXES else read_manifest(location)
        require(utterances, "there is no audio in it")
        repeated = [name for name, count in Counter(u.id for u in utterances).items() if count > 1]
        require(not repeated, f"ids must differ, but these repeat: {some_of(repeated)}")
    return utterances


def listing_files(location: Path) -> list[Path]:
    """The files, other than audio, that `read_test_set` may read."""
    folder = location.parent if location.name == "wav.scp" else location
    if os.path.isdir(folder):
        lists = (file for suffix in (_LIBRISPEECH_SUFFIX, *_SPHINX_SUFFIXES) for file in folder.rglob("*" + suffix))
        return [*filter(os.path.exists, (folder / name for name in _KALDI_FILES)), *lists]
    return list(map(location.with_suffix, _SPHINX_SUFFIXES)) if location.suffix in _SPHINX_SUFFIXES else [location]


def name_recordings(recordings: Sequence[Recording]) -> list[Utterance]:
    """Files named on their own. An id is the file's stem, or its path where different files share a stem."""
    paths = {str(recording.path): Path(recording.path).stem for recording in recordings}
    stems = Counter(paths.values())
    names = {path: stem if stems[stem] == 1 else path for path, stem in paths.items()} | {"-": "stdin"}
    return [Utterance(names[str(recording.path)], recording) for recording in recordings]


def _folder(folder: Path) -> list[Utterance]:
    if (folder / "wav.scp").exists():
        return _kaldi(folder)
    if lists := sorted([*folder.glob("*.fileids"), *folder.glob("etc/*.fileids")]):
        require(len(lists) == 1, f"it has several lists; name one of {some_of(map(str, lists))}")
        return _sphinx(lists[0])
    files = sorted(p for p in folder.rglob("*") if p.suffix.lower() in AUDIO_SUFFIXES and not p.name.startswith("."))
    texts = {name: text for table in folder.rglob("*" + _LIBRISPEECH_SUFFIX) for name, text in _table(table).items()}
    stems = Counter(file.stem for file in files)
    _warn_of_lost_references(folder, texts.keys() - stems.keys())
    return [
        Utterance(
            file.stem if stems[file.stem] == 1 else str(file.relative_to(folder)), Recording(file), texts.get(file.stem)
        )
        for file in files
    ]


def _warn_of_lost_references(folder: Path, names: set[str]) -> None:
    if names:
        log.warning(
            "%s: %d reference(s) have no audio, and are left out: %s", folder, len(names), some_of(sorted(names))
        )


def _table(path: Path) -> dict[str, str]:
    """Lines of a key and the rest; empty if there is no such file."""
    lines = content_lines(read_text(path)) if path.exists() else ()
    return {fields[0]: "".join(fields[1:]) for fields in (line.split(None, 1) for _, line in lines)}


def _kaldi(folder: Path) -> list[Utterance]:
    files = {}
    for name, location in _table(folder / "wav.scp").items():
        if location.endswith("|"):
            unpacked = _UNPACKING_COMMAND.fullmatch(location)
            if unpacked is None:
                raise LexitreeError(f"wav.scp: '{name}' is a command, and we run none; write its output to a file")
            location = unpacked[1]
        # Kaldi's paths are relative to the recipe, which is usually two folders up.
        bases = (folder, Path(), *list(folder.absolute().parents)[:2])
        files[name] = next((base / location for base in bases if (base / location).exists()), folder / location)
    recordings = {name: Recording(file) for name, file in files.items()}
    if segments := _table(folder / "segments"):
        recordings = {}
        for name, fields in segments.items():
            try:
                source, start, end = fields.split()
                recordings[name] = Recording(
                    files[source], start=float(start), end=float(end) if float(end) > 0 else None
                )
            except (ValueError, KeyError, LexitreeError):
                raise LexitreeError(f"segments: '{name}' needs a recording of wav.scp, a start and an end") from None
    texts, speakers = _table(folder / "text"), _table(folder / "utt2spk")
    _warn_of_lost_references(folder, texts.keys() - recordings.keys())
    return [Utterance(name, audio, texts.get(name), speakers.get(name, "")) for name, audio in recordings.items()]


def _sphinx(path: Path) -> list[Utterance]:
    names = [line for _, line in content_lines(read_text(path.with_suffix(".fileids")))]
    texts: list[str | None] = [None] * len(names)
    if path.with_suffix(".transcription").exists() or path.suffix == ".transcription":
        lines = [line for _, line in content_lines(read_text(path.with_suffix(".transcription")))]
        labelled = {match[2]: match[1] for match in map(_TRAILING_ID.fullmatch, lines) if match}
        texts = [labelled.get(name, labelled.get(Path(name).name)) for name in names]
        if None in texts:
            require(
                not labelled and len(lines) == len(names), "the .fileids and .transcription list different utterances"
            )
            texts = list(lines)
    folder, stems, utterances = path.parent, Counter(Path(name).name for name in names), []
    bases = (folder / ".." / "wav", folder / "wav", folder, folder / "..")
    for name, text in zip(names, texts, strict=True):
        candidates = [base / f"{name}{suffix}" for base in bases for suffix in (*AUDIO_SUFFIXES, "")]
        audio, stem = next(filter(Path.is_file, candidates), candidates[0]), Path(name).name
        utterances.append(Utterance(stem if stems[stem] == 1 else name, Recording(audio), text, Path(name).parent.name))
    return utterances
