"""The shipped network's training speech: which files of the public sources, and with what text."""

import csv
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

# Speech Commands has thousands of takes of eleven words; more than this share would only teach those.
_ONE_COMMAND_IN = 4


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


def training_clips(sources: Path, speech: Path) -> list[Clip]:
    """Without duplicates, and without the speakers and sentences of the development sets in `speech`."""
    clips = [*_librispeech(sources, speech), *_common_voice(sources), *_first_common_voice(sources)]
    clips += [*_learners(sources), *_commands(sources)]
    voices, books = _rows(speech / "commonvoice/dev.tsv"), _rows(speech / "librispeech/dev.tsv")
    books += _rows(speech / "librispeech/other.tsv")
    tables = _files(sources, "validated.tsv")
    speaker_of = {Path(row["path"]).stem: row["client_id"] for table in tables for row in _rows(table)}
    barred = {speaker_of[row["id"]] for row in voices} | {row["id"].split("-")[0] for row in books}
    sentences = {row["text"].lower() for row in voices + books}
    kept = [clip for clip in clips if clip.speaker not in barred and clip.text.lower() not in sentences]
    return list({hashlib.sha256(clip.audio.read_bytes()).digest(): clip for clip in kept}.values())
