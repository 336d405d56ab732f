"""Reading references and finished output, ours or another recogniser's. A file's content tells its format."""

import json
import re
import sys
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from ...common.errors import LexitreeError, blaming, require, some_of
from ...common.files import (
    STANDARD_STREAM,
    PathLike,
    content_lines,
    decode_text,
    plain_letters,
    read_bytes,
    read_to_end,
)
from ..output.cue_files import subtitle_kind
from .corpora import read_test_set
from .folders import LIBRISPEECH_SUFFIX, without_label_times
from .manifests import role_of
from .paths import has_audio_suffix
from .scoring import Turn
from .speaker_labels import with_speakers
from .tables import DELIMITERS, split_rows
from .timed_transcripts import NIST_COMMENTS, Entry, channel_number, read_ctm, read_stm, read_subtitles, read_textgrid
from .utterance import Utterance

# Of several files for one recording in a folder, the one whose suffix comes first here is read.
_SUFFIXES = (".stm", ".txt", ".lab", ".trn", ".json", ".jsonl", ".ctm", ".srt", ".vtt", ".ass", ".ssa", ".textgrid")
_NUMBER = r"\d+[.,]?\d*"
_CTM_LINE = re.compile(rf"\S+\s+(\d+|[A-Z])\s+{_NUMBER}\s+\d+[.,]\d+\s+\S+(\s+\S+){{0,3}}")
_STM_LINE = re.compile(rf"\S+\s+(\d+|[A-Z])\s+\S+\s+{_NUMBER}\s+\d+[.,]\d+(\s.*)?")
# Sphinx puts a score after the id.
_TRN_LINE = re.compile(r"(.*?)\s*\(([^()\s]+)(?:\s+-?\d+)?\)")
# It has a digit or an underscore, but is no amount, ordinal or decade, and no word with its punctuation.
_LIKE_AN_ID = re.compile(r"(?=.*[\d_])(?![$€£]?\d{1,4}([.,:]\d+)*(%|st|nd|rd|th|'?s)?$)\S*[^\W]")
# With no other line to go by, "COVID-19" and "mp3" are words.
_SURELY_AN_ID = re.compile(r"\S*_\S*|\d+-\d+-\d{4}(?<!\d{3}-\d{3}-\d{4})|(u|utt|id|rec|file|seg)-?\d+", re.IGNORECASE)
_THOUSANDS = re.compile(r"\d+,\d{3}\b")
# As the commands of Whisper and whisper.cpp print before each segment.
_PRINTED_TIMES = re.compile(r"(?m)^\[[\d:.,]+ --> [\d:.,]+\] *")
# A table of results often has the references too, in a column such as "text".
_RESULT_NAMES = ("predtext", "hypothesis", "hyp", "prediction", "predicted", "predictedtext", "pred", "asrtext")
_SCORE = re.compile(r"-?\d+\.\d+")
_NOT_SPACE = re.compile(r"\S")
_HEADER_SEARCH = 10


def read_transcripts(path: PathLike, known: Container[str] = (), is_reference: bool = False) -> list[Entry]:
    """`known` holds ids and speakers' names to expect, which settles what a line's first word is."""
    location = Path(path)
    with blaming(path):
        if location.is_dir():
            return _read_folder(location, known, is_reference)
        if location.name == "wav.scp" or location.suffix == ".fileids":
            return entries_of(read_test_set(location))
        data = read_to_end(sys.stdin.buffer) if path == STANDARD_STREAM else read_bytes(path)
        # Verbatim, since an unseen character may be what keeps a subtitle's text from being a tag.
        return _read_text(decode_text(data, path, verbatim=True), location, known, is_reference)


def entries_of(utterances: Iterable[Utterance]) -> list[Entry]:
    return [(u.id, Turn(u.text, None if u.speaker == u.id else u.speaker)) for u in utterances if u.text is not None]


def _read_folder(folder: Path, known: Container[str], is_reference: bool) -> list[Entry]:
    """A test set, or else a file for each recording."""
    files = sorted(file for file in folder.rglob("*") if file.is_file() and not file.name.startswith("."))
    marks = ("wav.scp", ".fileids", LIBRISPEECH_SUFFIX, "metadata.csv", "metadata.jsonl")
    if is_reference and any(file.name.endswith(marks) for file in files):
        return entries_of(read_test_set(folder))
    # LibriTTS has each text twice.
    files = [file for file in files if not file.name.endswith(".original.txt")]
    texts = {file.with_suffix(""): file for end in reversed(_SUFFIXES) for file in files if file.suffix.lower() == end}
    require(texts, f"it holds no transcripts; their names end in {', '.join(_SUFFIXES)}")
    entries = []
    for stem, file in sorted(texts.items()):
        own = read_transcripts(file, known, is_reference) or [("", Turn(""))]
        is_one_recording = len({name for name, _ in own}) == 1
        entries += [(stem.relative_to(folder).as_posix() if is_one_recording else name, turn) for name, turn in own]
    return entries


def _read_text(verbatim: str, path: Path, known: Container[str], is_reference: bool) -> list[Entry]:
    verbatim = without_label_times(_PRINTED_TIMES.sub("", verbatim))
    text = plain_letters(verbatim)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    lines = [line for _, line in content_lines(text, NIST_COMMENTS)]

    def is_mostly(pattern: re.Pattern[str]) -> bool:
        return 2 * sum(pattern.fullmatch(line) is not None for line in lines) > len(lines)

    if text.lstrip().startswith('File type = "ooTextFile'):
        return _unnamed(read_textgrid(text))
    if kind := subtitle_kind(text):
        return _unnamed(with_speakers(read_subtitles(verbatim, kind), known))
    if re.match(r'\s*(\[\s*)?\{\s*"', uncommented := re.sub(r"(?m)^(#|//|```).*", "", text)):
        return _read_json(uncommented, path, is_reference)
    if suffix == ".ctm" or (suffix != ".stm" and is_mostly(_CTM_LINE)):
        return list(read_ctm(text))
    if suffix == ".stm" or is_mostly(_STM_LINE):
        return list(read_stm(text))
    if suffix in (".trn", ".transcription") or (is_mostly(_TRN_LINE) and not any("\t" in line for line in lines)):
        return list(_read_trn(text))
    if (table := _read_table(text, path, is_reference)) is not None:
        return table
    return _read_lines(text, path, known)


def _unnamed(turns: Iterable[Turn]) -> list[Entry]:
    return [("", turn) for turn in turns] or [("", Turn(""))]


def _read_trn(text: str) -> Iterator[Entry]:
    """As for sclite, an id starts with its speaker."""
    seen = set()
    for number, line in content_lines(text, NIST_COMMENTS):
        if not (found := _TRN_LINE.fullmatch(line)):
            raise LexitreeError(f"line {number}: a TRN line ends with its id in brackets")
        require(found[2] not in seen, f"line {number}: ids must differ, but '{found[2]}' repeats")
        seen.add(found[2])
        speaker, *rest = re.split("[-_]", found[2])
        yield found[2], Turn(found[1], speaker if rest else None)


def _roles(names: Sequence[str], is_reference: bool) -> list[str]:
    """What each column or key holds. Only one has the text: among results, a recognised one before any other."""
    results = [re.sub(r"[\W_]", "", name.lower()) in _RESULT_NAMES for name in names]
    roles = list(map(role_of, names))
    if is_reference or not any(results):
        return roles
    own = results.index(True)
    return ["text" if place == own else "" if role == "text" else role for place, role in enumerate(roles)]


def _read_table(text: str, path: Path, is_reference: bool) -> list[Entry] | None:
    """A table with a header, or a manifest with none. None if it is neither."""
    for delimiter in DELIMITERS:
        top = list(islice(split_rows(text, delimiter, has_audio_suffix, strict=False), _HEADER_SEARCH))
        header = next((row for row in top if {"text"} < set(_roles(row.fields, is_reference)) - {""}), None)
        roles = _roles(header.fields, is_reference) if header else []
        wide = [row.fields for row in top if len(row.fields) > 2 and not _SCORE.fullmatch(row.fields[-1])]
        has_audio = any(has_audio_suffix(field) for fields in wide for field in fields[:2])
        is_manifest = header and "audio" in roles and roles == list(map(role_of, header.fields))
        if is_manifest or (has_audio and not header):
            return entries_of(read_test_set(path))
        if header:
            # Whisper's own TSV has times in place of ids.
            rows = [row.fields for row in split_rows(text, delimiter, has_audio_suffix) if row.line > header.line]
            last = len(roles) - 1
            cells = [[*row[:last], " ".join(row[last:])] for row in rows if row != header.fields]
            records = [dict(zip(roles, row, strict=False)) for row in cells]
            names = [own.get("id") or own.get("audio", "") for own in records]
            turns = [Turn(own.get("text", ""), own.get("speaker") or None) for own in records]
            return list(zip(names, turns, strict=True))
    return None


def _read_lines(text: str, path: Path, known: Container[str]) -> list[Entry]:
    """Lines that start with an id, as a batch's text and Kaldi's do, or else plain text."""
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith(("# ", ";;"))]
    if 2 * sum("\t" in line.lstrip() for line in lines) > len(lines):
        rows = [_cells(line) for line in lines]
        is_scored = all(len(row) <= 2 and _SCORE.fullmatch(row[-1]) for row in rows)
        if is_scored and not _are_ids([row[0] for row in rows], path, known):
            # One input's n-best list.
            return [("", Turn(" ".join(rows[0][:-1])))]
        return _read_tabbed(_best_of_each(rows), known)
    for delimiter in ",;|":
        rows = [row.fields for row in split_rows(text, delimiter, has_audio_suffix, strict=False)]
        # In "2,000 people" the comma is part of a figure.
        is_table = rows and all(len(row) > 1 and " " not in row[0] for row in rows) and not _THOUSANDS.match(text)
        if is_table and _are_ids([row[0] for row in rows], path, known):
            return _read_tabbed(rows, known)
    rows = [line.split(None, 1) for line in lines]
    is_kaldi = path.name == "text" or path.name.endswith(LIBRISPEECH_SUFFIX)
    if rows and (is_kaldi or _are_ids([row[0] for row in rows], path, known)):
        return _read_tabbed(rows, known)
    return _unnamed(with_speakers([Turn(line.strip()) for line in text.removesuffix("\n").split("\n")], known))


def _are_ids(firsts: Sequence[str], path: Path, known: Container[str]) -> bool:
    """Whether the first words of a file's lines are ids, and not words that were said."""
    if len(firsts) == 1:
        is_expected = firsts[0] in known or firsts[0] == path.stem
        return bool(_LIKE_AN_ID.fullmatch(firsts[0]) and (is_expected or _SURELY_AN_ID.fullmatch(firsts[0])))
    numbers = sorted(int(first) for first in firsts if re.fullmatch(r"[0-9]{1,9}", first))
    are_numbered = any(numbers == list(range(start, start + len(firsts))) for start in (0, 1))
    is_known = 2 * sum(first in known for first in firsts) > len(firsts)
    return is_known or are_numbered or all(map(_LIKE_AN_ID.fullmatch, firsts))


def _cells(line: str) -> list[str]:
    """Without the quotes that a spreadsheet may put around the id, and without empty cells after it."""
    name, *rest = map(str.strip, line.split("\t"))
    return [name.strip('"'), *filter(None, rest)]


def _best_of_each(rows: list[list[str]]) -> list[list[str]]:
    """The ids and texts of a table with no header. If a score follows each text it is an n-best list, best first."""
    if all(len(row) <= 2 for row in rows) or any(len(row) == 2 and not _SCORE.fullmatch(row[1]) for row in rows):
        return rows
    is_scored = all(_SCORE.fullmatch(row[-1]) for row in rows if row[1:])
    require(is_scored, "it has more columns than an id and a text; add a header that names them")
    return [row[:-1] or row for row in {row[0]: row for row in reversed(rows)}.values()][::-1]


def _read_tabbed(rows: Sequence[Sequence[str]], known: Container[str]) -> list[Entry]:
    turns = with_speakers([Turn(" ".join(row[1:]).strip()) for row in rows], known)
    repeated = Counter(row[0] for row, turn in zip(rows, turns, strict=True) if turn.speaker is None)
    twice = [name for name, count in repeated.items() if count > 1]
    require(not twice, f"ids must differ, but these repeat: {some_of(twice)}")
    return [(row[0], turn) for row, turn in zip(rows, turns, strict=True)]


def _read_json(text: str, path: Path, is_reference: bool) -> list[Entry]:
    """Objects with a text, one after another or in a list: ours, OpenAI's, Whisper's, Vosk's or NeMo's.

    One object may also map ids to texts.
    """
    records: list[Any] = []
    try:
        position, decoder = 0, json.JSONDecoder()
        while following := _NOT_SPACE.search(text, position):
            value, position = decoder.raw_decode(text, following.start())
            records += value if isinstance(value, list) else [value]
    except (ValueError, RecursionError) as error:
        raise LexitreeError(f"not valid JSON: {error}") from None
    require(all(isinstance(record, dict) for record in records), "each JSON result must be an object")
    if is_reference and any(role_of(key) == "audio" for key in records[0]):
        return entries_of(read_test_set(path))
    return [entry for record in records if "partial" not in record for entry in _json_entries(record, is_reference)]


def _json_entries(record: Mapping[str, Any], is_reference: bool) -> list[Entry]:
    plain = {key: value for key, value in record.items() if isinstance(value, str | int)}
    by_role = dict(reversed([*zip(_roles(list(plain), is_reference), plain.values(), strict=True)]))
    # Whisper numbers the segments of one recording.
    is_segment = isinstance(record.get("id"), int) and "start" in record and "audio" not in by_role
    name = "" if is_segment else str(by_role.get("id", by_role.get("audio", "")))
    segments = record.get("segments", record.get("transcription"))
    if isinstance(segments, list) and segments and all(isinstance(own, dict) and "text" in own for own in segments):
        return [(name, _json_turn(segment["text"], {**record, **segment})) for segment in segments]
    if set(by_role) == {""} and all(isinstance(text, str) for text in record.values()):
        return [(key, Turn(text)) for key, text in record.items()]
    return [(name, _json_turn(by_role.get("text"), record))]


def _json_turn(text: object, fields: Mapping[str, Any]) -> Turn:
    if not isinstance(text, str):
        raise LexitreeError("a JSON result needs a 'text' in quotes")
    words = fields.get("words")
    first = words[0] if "start" not in fields and isinstance(words, list) and words else fields
    start = first.get("start") if isinstance(first, dict) else None
    speaker, channel, language = map(fields.get, ("speaker", "channel", "language"))
    return Turn(
        text,
        None if speaker is None else str(speaker),
        None if channel is None else channel_number(channel),
        start if isinstance(start, int | float) else None,
        language=language if isinstance(language, str) else None,
    )
