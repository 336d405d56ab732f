"""The shipped network's training speech: which files of the public sources, and with what text."""

import csv
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from teacher import labelled
from voices import strangers

# Speech Commands has thousands of takes of eleven words; more than this share would only teach those.
_ONE_COMMAND_IN = 4
_VOICES, _BOOKS = "commonvoice/dev.tsv", ("librispeech/dev.tsv", "librispeech/other.tsv")


class Clip(NamedTuple):
    id: str
    audio: Path
    text: str
    speaker: str
    # How often it is heard in an epoch. Clear native speech aligns best, and teaches most.
    repeats: int = 2


def _rows(path: Path) -> list[dict[str, str]]:
    with open(path, encoding="utf-8", newline="") as file:
        if path.suffix == ".csv":
            return list(csv.DictReader(file))
        return list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))


def _files(folder: Path, pattern: str) -> list[Path]:
    return sorted(path for path in folder.rglob(pattern) if not path.name.startswith("."))


def _letters(text: str) -> str:
    return "".join(filter(str.isalpha, text.lower()))


def _librispeech(sources: Path, speech: Path) -> Iterator[Clip]:
    listed = _rows(speech / "librispeech/train.tsv")
    texts = {row["id"]: row["text"] for row in listed}
    for path in _files(sources, "*.trans.txt"):
        texts |= dict(line.split(" ", 1) for line in path.read_text().splitlines())
    originals = {path.stem: path for path in _files(sources, "*.flac") if "train-clean" in str(path)}
    audio = {row["id"]: speech / "librispeech" / row["audio"] for row in listed} | originals
    return (Clip(name, path, texts[name], name.split("-")[0], 3) for name, path in audio.items() if name in texts)


def _common_voice(sources: Path) -> Iterator[Clip]:
    """Only clips whose speaker is listed: the others could be anyone's, a development speaker's too."""
    audio = {path.name: path for path in _files(sources, "common_voice_en_*.mp3")}
    for table in _files(sources, "validated.tsv"):
        for row in _rows(table):
            if path := audio.pop(row["path"], None):
                yield Clip(path.stem, path, row["sentence"], row["client_id"])


def _first_common_voice(sources: Path) -> Iterator[Clip]:
    for table in _files(sources, "cv-valid-dev.csv"):
        for row in _rows(table):
            name = "cv1-" + Path(row["filename"]).stem
            yield Clip(name, table.parent / row["filename"], row["text"], name)


def _learners(sources: Path) -> Iterator[Clip]:
    for table in _files(sources / "jimbozhang+speechocean762", "wav.scp"):
        texts = dict(line.split(None, 1) for line in table.with_name("text").read_text().splitlines())
        for name, path in map(str.split, table.read_text().splitlines()):
            yield Clip(f"ocean-{name}", table.parents[1] / path, texts[name], Path(path).parent.name, 1)


def _commands(sources: Path) -> Iterator[Clip]:
    for path in _files(sources, "*_nohash_*.wav")[::_ONE_COMMAND_IN]:
        word = path.parent.name
        yield Clip(f"command-{word}-{path.stem}", path, word, path.stem.split("_")[0])


def _speakers(sources: Path, speech: Path) -> tuple[dict[str, str], set[str]]:
    """Who spoke each clip of Common Voice, where that is known; and the speakers of the development sets."""
    tables = _files(sources, "*validated.tsv")
    speaker_of = {Path(row["path"]).stem: row["client_id"] for table in tables for row in _rows(table)}
    barred = {speaker_of[row["id"]] for row in _rows(speech / _VOICES)}
    return speaker_of, barred | {row["id"].split("-")[0] for name in _BOOKS for row in _rows(speech / name)}


def _model_labelled(sources: Path, speaker_of: dict[str, str], barred: set[str]) -> Iterator[Clip]:
    """Common Voice's clips with no text and no speaker. What is found out about them is kept beside the sources."""
    chosen = sources.with_name("strangers.txt")
    if not chosen.exists():
        found = strangers(_files(sources, "common_voice_en_*.mp3"), speaker_of, barred)
        chosen.with_suffix(".part").write_text("".join(f"{path.relative_to(sources)}\n" for path in found))
        chosen.with_suffix(".part").replace(chosen)
    clips = [sources / name for name in chosen.read_text().splitlines()]
    for path, text in labelled(clips, sources.with_name("labels.jsonl")).items():
        yield Clip(path.stem, path, text, path.stem, 3)


def training_clips(sources: Path, speech: Path, model_labelled: bool = False) -> list[Clip]:
    """Without duplicates, and without the speakers and sentences of the development sets in `speech`."""
    speaker_of, barred = _speakers(sources, speech)
    clips = [*_librispeech(sources, speech), *_common_voice(sources), *_first_common_voice(sources)]
    clips += [*_learners(sources), *_commands(sources)]
    clips += _model_labelled(sources, speaker_of, barred) if model_labelled else []
    sentences = {_letters(row["text"]) for name in (_VOICES, *_BOOKS) for row in _rows(speech / name)}
    kept = [clip for clip in clips if clip.speaker not in barred and _letters(clip.text) not in sentences]
    return list({hashlib.sha256(clip.audio.read_bytes()).digest(): clip for clip in kept}.values())
