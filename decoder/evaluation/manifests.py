"""Test sets in one file: TSV, CSV or JSON lines. Paths are relative to the file."""

import csv
import io
import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ...common.errors import LexitreeError, log, require
from ...common.files import content_lines, read_text
from ...frontend.audio.files import Recording
from .utterance import AUDIO_SUFFIXES, Utterance

_COLUMNS = {
    "id": ("id", "utt", "utt_id", "utterance", "utterance_id", "key"),
    "audio": ("audio", "audio_filepath", "audio_path", "path", "file", "filename", "file_name", "wav", "wav_filename"),
    "text": ("text", "transcript", "transcription", "sentence", "reference", "ref"),
    "start": ("start", "offset", "start_time"),
    "end": ("end", "end_time", "stop"),
    "duration": ("duration",),
    "speaker": ("speaker", "speaker_id", "spk", "client_id"),
}
_ROLE = {name: role for role, names in _COLUMNS.items() for name in names}
_DELIMITERS = "\t,;|"
# How far down the header may be, below a title.
_HEADER_SEARCH = 10
# It may hold line breaks but no tab, or two rows' stray quotes could pass for one.
_QUOTED_FIELD = re.compile(r'(?<=\t)"(?:[^"\t]|"")*+"(?=[\t\n]|\Z)')


def read_manifest(path: Path) -> list[Utterance]:
    text = read_text(path)
    first = next(content_lines(text), (0, ""))[1]
    require(not first.startswith("[{") and first != "[", "a JSON manifest has one object on each line, and no array")
    rows = _json_rows(text) if first.startswith("{") else _table_rows(text, path)
    recordings = [_recording(path.parent, line, row) for line, row in rows]
    # Ids that are made from file names get longer until they differ.
    names = [Path(recording.path).stem for recording in recordings]
    if len(set(names)) < len(names):
        names = [
            os.path.splitext(row["audio"])[0] + (f"-{row['start']}" if row.get("start") else "") for _, row in rows
        ]
    return [
        Utterance(row.get("id") or name, recording, row.get("text"), row.get("speaker", ""))
        for (_, row), name, recording in zip(rows, names, recordings, strict=True)
    ]


def _recording(folder: Path, line: int, row: Mapping[str, str]) -> Recording:
    require(row.get("audio"), f"line {line}: no audio file is named")
    try:
        start, end = float(row.get("start") or 0), float(row["end"]) if row.get("end") else None
        # Without a start, a duration only describes the file.
        if end is None and row.get("start") and row.get("duration"):
            end = start + float(row["duration"])
        return Recording(_locate(folder, row["audio"]), start=start, end=end)
    except (ValueError, LexitreeError):
        raise LexitreeError(f"line {line}: the start and end must be seconds, in that order") from None


def _locate(folder: Path, name: str) -> Path:
    candidates = (folder / name, folder / name.replace("\\", "/"), folder / "clips" / name)
    return next(filter(_is_file, candidates), candidates[0])


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def _role(name: str) -> str | None:
    return _ROLE.get(re.sub(r"[\s-]+", "_", name.strip().lower()))


def _by_role(row: Mapping[str, Any]) -> dict[str, str]:
    return {
        role: str(value).strip()
        for name, value in reversed(list(row.items()))
        if (role := _role(name)) and value is not None
    }


def _json_rows(text: str) -> list[tuple[int, dict[str, str]]]:
    rows = []
    for line, content in content_lines(text):
        try:
            rows.append((line, _by_role(json.loads(content))))
        except (ValueError, AttributeError, RecursionError):
            raise LexitreeError(f"line {line}: not a JSON object; write one on each line") from None
    return rows


def _split(text: str, delimiter: str, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
    """Rows that are neither empty nor comments. A row may start with #, as a file's name may."""
    text = re.sub(rf"(?m)^#([ #].*|[^{delimiter}\n]*)$", "", text)
    if delimiter == "\t":
        rows = _tab_rows(text)
    else:
        csv.field_size_limit(1 << 30)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
        rows = ((reader.line_num, row) for row in reader)
    line = 0
    try:
        for line, row in rows:
            if any(fields := [field.strip() for field in row]):
                yield line, fields
    except csv.Error:
        raise LexitreeError(
            f'line {line + 1}: a quote is not closed where its field ends; write a quote as ""'
        ) from None


def _tab_rows(text: str) -> Iterator[tuple[int, list[str]]]:
    """In a TSV a quote is text, unless a spreadsheet has put the whole field in quotes."""
    line = 0
    # Text that has been read holds no null character, so one can stand for a line break in a field.
    for row in _QUOTED_FIELD.sub(lambda field: field[0].replace("\n", "\0"), text).split("\n"):
        line += 1 + row.count("\0")
        yield line, list(map(_unquoted, row.replace("\0", " ").split("\t")))


def _unquoted(field: str) -> str:
    return field.strip()[1:-1].replace('""', '"') if re.fullmatch(r'\s*"([^"]|"")*"\s*', field) else field


def _table_rows(text: str, path: Path) -> list[tuple[int, dict[str, str]]]:
    tables = {delimiter: list(_split(text, delimiter)) for delimiter in _DELIMITERS}
    for delimiter, table in tables.items():
        for number, (_, fields) in enumerate(table[:_HEADER_SEARCH]):
            if "audio" in map(_role, fields) and (len(fields) > 1 or not any(d in text for d in _DELIMITERS)):
                unknown = [name for name in fields if name and not _role(name)]
                if unknown and "text" not in map(_role, fields):
                    log.warning(
                        "%s: no column is named 'text', so there are no references; it has %s", path, ", ".join(unknown)
                    )
                return _named_rows(fields, list(_split(text, delimiter, strict=True))[number + 1 :], delimiter)

    # With no header, the columns are [id] audio [text [speaker]], and the audio column shows itself.
    for delimiter, table in tables.items():
        for column, field in enumerate(table[0][1][:2] if table else []):
            is_split = len(table[0][1]) > 1 or not any(d in field for d in _DELIMITERS)
            if is_split and (field.lower().endswith(AUDIO_SUFFIXES) or _is_file(path.parent / field)):
                names = ["id", "audio", "text", "speaker"][1 - column :]
                if delimiter != "\t" or len(table[0][1]) < len(names):
                    names.pop()
                return _named_rows(names[: len(table[0][1])], list(_split(text, delimiter, strict=True)), delimiter)
    raise LexitreeError("not a manifest: it needs a header with an 'audio' column, and optionally id, text, speaker")


def _named_rows(
    header: list[str], table: list[tuple[int, list[str]]], delimiter: str
) -> list[tuple[int, dict[str, str]]]:
    while not header[-1]:
        header = header[:-1]
    rows = []
    for line, fields in table:
        if fields[: len(header)] == header:
            continue
        if any(fields[len(header) :]):
            problem = (
                f"line {line}: {len(fields)} fields for {len(header)} columns; quote text that holds {delimiter!r}"
            )
            require(_role(header[-1]) == "text", problem)
            fields = [*fields[: len(header) - 1], (delimiter + " ").join(fields[len(header) - 1 :])]
        rows.append((line, _by_role(dict(zip(header, fields + [""] * len(header), strict=False)))))
    return rows
