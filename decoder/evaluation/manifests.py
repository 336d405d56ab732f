"""Test sets in one file: TSV, CSV, LJSpeech's table or JSON lines. Paths are relative to the file."""

import functools
import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

from ...common.errors import LexitreeError, log, require, some_of
from ...common.files import content_lines, plain_letters, read_text
from ...frontend.audio.files import Recording
from .paths import Locator, has_audio_suffix
from .tables import DELIMITERS, Row, split_rows
from .utterance import Utterance

# The names of each column, the best first. Case, spaces, hyphens and underscores do not count.
_COLUMNS = {
    "id": "id utt_id utterance_id utt utterance key",
    "audio": "audio audio_filepath audio_path audio_file audio_filename wav_path wav_filename wav_file file_path path"
    " wav file_name file",
    "text": "text transcript transcription sentence normalized_text txt reference ref wrd",
    "text_file": "text_filepath text_path text_file",
    "start": "start start_time offset",
    "end": "end end_time stop",
    "duration": "duration",
    "speaker": "speaker speaker_id spk spk_id client_id",
}
_RANKED_ROLE = {
    name.replace("_", ""): (rank, role) for role, names in _COLUMNS.items() for rank, name in enumerate(names.split())
}
_AUDIO_FOLDERS = ("", "clips", "wavs")
# How far down the header may be, below a title.
_HEADER_SEARCH = 10
_TIME = re.compile(r"(\d+:){0,2}\d+([.,]\d+)?")
# A line's number, and its values by their columns' names.
Record = tuple[int, Mapping[str, Any]]


def read_manifest(path: Path) -> list[Utterance]:
    # Verbatim, since a file's name may hold any character.
    text, locate = read_text(path, verbatim=True), Locator([path.parent / folder for folder in _AUDIO_FOLDERS])
    first = next(content_lines(text), (0, ""))[1]
    require(not first.startswith("[{") and first != "[", "a JSON manifest has one object on each line, and no array")
    records = _json_records(text) if first.startswith("{") else _table_records(text, locate)
    _warn_of_unused_text(path, records)
    rows = [_by_role(values, locate) for _, values in records]
    for row in rows:
        if row.get("text_file") and "text" not in row:
            row["text"] = " ".join(read_text(locate(row["text_file"])).split())
    recordings = [_recording(line, row, locate) for (line, _), row in zip(records, rows, strict=True)]
    # Ids that are made from file names get longer until they differ.
    names = [Path(recording.path).stem for recording in recordings]
    for shortened in (lambda name: os.path.splitext(name)[0], str):
        if len(set(names)) < len(names):
            names = [shortened(row["audio"]) + (f"-{row['start']}" if row.get("start") else "") for row in rows]
    return [
        Utterance(row.get("id") or plain_letters(name), recording, row.get("text"), row.get("speaker", ""))
        for row, name, recording in zip(rows, names, recordings, strict=True)
    ]


def _recording(line: int, row: Mapping[str, str], locate: Locator) -> Recording:
    require(row.get("audio"), f"line {line}: no audio file is named")
    try:
        start, end = _seconds(row.get("start") or "0"), _seconds(row["end"]) if row.get("end") else None
        # Without a start, a duration only describes the file. NeMo writes 0 for all the rest of it.
        if end is None and row.get("start") and row.get("duration"):
            end = start + length if (length := _seconds(row["duration"])) else None
        return Recording(locate(row["audio"]), start=start, end=end)
    except (ValueError, LexitreeError):
        raise LexitreeError(f"line {line}: the start and end must be seconds, in that order") from None


def _seconds(written: str) -> float:
    """Also with a decimal comma, or as minutes:seconds or hours:minutes:seconds."""
    parts = written.replace(",", ".").split(":")
    return sum(float(part) * 60**place for place, part in enumerate(reversed(parts)))


@functools.lru_cache(1024)
def _ranked_role(name: str) -> tuple[int, str]:
    bare = re.sub(r"[(\[](s|secs?|seconds)[)\]]|[\W_]", "", plain_letters(name).lower())
    return _RANKED_ROLE.get(bare, (0, ""))


def role_of(name: str) -> str:
    """What a column of this name holds, such as "id" or "text"; empty if it is unknown."""
    return _ranked_role(name)[1]


def _roles(names: Iterable[str]) -> set[str]:
    return set(map(role_of, names)) - {""}


def _by_role(values: Mapping[str, Any], locate: Locator) -> dict[str, str]:
    found: dict[str, list[str]] = {}
    for name in sorted(values, key=_ranked_role):
        # Hugging Face gives audio as an object.
        value = values[name].get("path") if isinstance(values[name], dict) else values[name]
        if (role := _ranked_role(name)[1]) and value is not None:
            found.setdefault(role, []).append(str(value).strip())
    row = {role: plain_letters(choices[0]) for role, choices in found.items()}
    if files := found.get("audio"):
        row["audio"] = next(filter(locate.find, files), files[0]) if len(files) > 1 else files[0]
    return row


def _warn_of_unused_text(path: Path, records: Sequence[Record]) -> None:
    names = dict.fromkeys(name for _, values in records for name, value in values.items() if isinstance(value, str))
    if not {"text", "text_file"} & _roles(names) and (
        unknown := [name for name in names if name and not _roles([name])]
    ):
        log.warning("%s: no column is named 'text', so there are no references; it has %s", path, some_of(unknown))


def _json_records(text: str) -> list[Record]:
    records: list[Record] = []
    for line, content in content_lines(text):
        try:
            records.append((line, dict(json.loads(content).items())))
        except (ValueError, AttributeError, RecursionError):
            raise LexitreeError(f"line {line}: not a JSON object; write one on each line") from None
    return records


def _table_records(text: str, locate: Locator) -> list[Record]:
    tops = {d: list(islice(split_rows(text, d, locate.find, strict=False), _HEADER_SEARCH)) for d in DELIMITERS}
    headers = [(row, delimiter) for delimiter, top in tops.items() for row in _possible_headers(top, tops, locate)]
    if headers:
        header, delimiter = max(headers, key=lambda found: len(_roles(found[0].fields)))
        rows = [row for row in split_rows(text, delimiter, locate.find) if row.line > header.line]
        return _named(header.fields, rows, delimiter)

    # With no header, the audio column shows itself.
    for delimiter, top in tops.items():
        for titles, (_, fields) in enumerate(top):
            is_split = len(fields) > 1 or not any(d in fields[0] for d in DELIMITERS) or locate.find(fields[0])
            columns = [n for n, field in enumerate(fields[:2]) if has_audio_suffix(field)]
            columns += [n for n, field in enumerate(fields[:2]) if not columns and locate.find(field)]
            if is_split and columns:
                rows = list(split_rows(text, delimiter, locate.find))[titles:]
                return _named(_guess_columns(rows, columns[0], delimiter), rows, delimiter)
            if _width(fields) > 1 or not is_split:
                break
    raise LexitreeError("not a manifest: it needs a header with an 'audio' column, and optionally id, text, speaker")


def _width(fields: Sequence[str]) -> int:
    return sum(map(bool, fields))


def _possible_headers(top: Sequence[Row], tops: Mapping[str, Sequence[Row]], locate: Locator) -> list[Row]:
    """A header names the audio column. It comes before any audio, and is not a lone word above wider rows."""

    def is_audio(field: str) -> bool:
        return has_audio_suffix(field) or (not _roles([field]) and locate.find(field) is not None)

    above = takewhile(lambda row: _width(row.fields) == 1 or not any(map(is_audio, row.fields)), top)
    is_narrow = all(_width(row.fields) == 1 for rows in tops.values() for row in rows)
    return [row for row in above if "audio" in _roles(row.fields) and (_width(row.fields) > 1 or is_narrow)]


def _guess_columns(rows: Sequence[Row], audio_column: int, delimiter: str) -> list[str]:
    """[id] audio [start end] [text [speaker]], or LJSpeech's id, text as written, and text as spoken."""
    first = rows[0].fields
    if delimiter == "|" and audio_column == 0 and len(first) == 3 and not has_audio_suffix(first[0]):
        for row in rows:
            row.fields[1:] = [row.fields[-1] or row.fields[1]] if len(row.fields) > 1 else []
        return ["audio", "text"]
    names = ["id", "audio"][1 - audio_column :]
    times = [row.fields[len(names) : len(names) + 2] for row in rows]
    are_times = all(len(pair) == 2 and all(map(_TIME.fullmatch, pair)) for pair in times)
    # Whole numbers alone may be a spoken digit and its speaker.
    if are_times and not all("".join(pair).isdigit() for pair in times):
        names += ["start", "end"]
    return [*names, "text", *["speaker"] * (delimiter in "\t|")][: max(len(row.fields) for row in rows)]


def _named(header: list[str], rows: Iterable[Row], delimiter: str) -> list[Record]:
    while not header[-1]:
        header = header[:-1]
    records: list[Record] = []
    for line, fields in rows:
        if fields[: len(header)] == header:
            continue
        if any(fields[len(header) :]):
            problem = f"{len(fields)} fields for {len(header)} columns; quote text that holds {delimiter!r}"
            require(_roles(header[-1:]) == {"text"}, f"line {line}: {problem}")
            fields = [*fields[: len(header) - 1], (delimiter + " ").join(fields[len(header) - 1 :])]
        cells = list(zip(header, fields + [""] * len(header), strict=False))
        # Of two columns with one name, the first counts.
        records.append((line, dict(cells) | dict(reversed(cells))))
    return records
