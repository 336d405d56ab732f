"""What an existing file holds, so that no command replaces a recording or a file of another kind than it writes."""

import codecs
import enum
import gzip
import os
import re
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

from ...common.errors import blaming, refuse
from ...common.files import content_lines
from ...frontend.audio.signatures import HEAD_BYTES, is_audio_file
from ..evaluation.paths import has_audio_suffix


class Kind(enum.Enum):
    """Each value is how a message names the kind."""

    RECORDING = "a recording"
    MODEL = "an acoustic model"
    TRANSFORM = "a speaker transform"
    PLOT = "a picture or a PDF"
    BINARY = "binary data"
    RESULTS = "a transcript"
    REPORT = "a report"
    JSON = "JSON data"
    ERRORS = "a list of errors"
    LATTICE = "a lattice"
    LM = "a language model"
    WORDS = "a list of words"
    TEST_SET = "a test set"
    SOURCE = "a grammar, dictionary, config or program"
    TEXT = "text"


_ARCHIVES = {b'"lexitree-model"': Kind.MODEL, b'"lexitree-transform"': Kind.TRANSFORM}
_PLOT = re.compile(rb"\x89PNG|%PDF|(<\?xml[^>]*>\s*)?(<!DOCTYPE svg|<svg)")
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19]")
_TEXT_KINDS = {
    Kind.LM: re.compile(r"^\\data\\\s*$", re.MULTILINE),
    Kind.LATTICE: re.compile(r"\A(#.*\n)*VERSION=1"),
    Kind.ERRORS: re.compile(r"\Aid: .*\nREF:"),
    # A long transcript's text fills the head, so that its words are not seen.
    Kind.RESULTS: re.compile(
        r'\A(\{"id": .*"text": (.*"words": |"([^"\\]|\\.)*+.{0,12}\Z(?<!\}))'
        r"|WEBVTT|\d+\s*\n\d.* --> |File type = |\[Script Info)"
    ),
    Kind.TEST_SET: re.compile(r'\A\{.*"(audio\w*|file_name)"\s*:'),
    Kind.SOURCE: re.compile(r"\A(#JSGF|#!/|FSG_BEGIN)"),
    Kind.REPORT: re.compile(r'\A\s*\{\s*(\}|"version": \d+,\s*"(utterances|models|runs)")'),
    Kind.JSON: re.compile(r'\A\s*(\[\s*)?\{\s*"'),
    Kind.WORDS: re.compile(r"\A(\S*\r?\n)*\S*\Z"),
}
_SOURCE_SUFFIXES = (
    *(".toml", ".yaml", ".yml", ".ini", ".cfg", ".py", ".sh", ".bat", ".js", ".c", ".cpp"),
    *(".dict", ".dic", ".gram", ".jsgf", ".fsg", ".scp", ".fileids", ".rttm"),
)
# A name with one of these says what the file is meant for, whatever plain text is in it now.
_USUAL_SUFFIXES = {
    Kind.MODEL: (".npz",),
    Kind.TRANSFORM: (".npz",),
    Kind.PLOT: (".png", ".svg", ".pdf"),
    Kind.REPORT: (".json",),
    Kind.LATTICE: (".slf",),
    Kind.LM: (".arpa", ".lm"),
}


def check_replaceable(path: str, written: Kind) -> None:
    """Refuse to write over a file of another kind. A glob names one when the output's own name is forgotten."""
    if not os.path.isfile(path):
        return
    with blaming(path):
        found = kind_of(path)
    suffix = Path(path.lower().removesuffix(".gz")).suffix
    if found in (Kind.TEXT, Kind.WORDS) and (written is Kind.RESULTS or suffix in _USUAL_SUFFIXES.get(written, ())):
        return
    refuse(
        found not in (None, written),
        f"{path}: holds {found and found.value}, and would be replaced by {written.value}; "
        "name another output, or delete it first",
    )


def kind_of(path: str) -> Kind | None:
    """None for an empty file."""
    # Raw samples have no signature, and a recording that has just begun is empty.
    if has_audio_suffix(path):
        return Kind.RECORDING
    head = _head(path)
    if _PLOT.match(head):
        return Kind.PLOT
    if (text := _as_text(head)) is None:
        return Kind.RECORDING if is_audio_file(head) else _archive_kind(path)
    if not text.strip():
        return None
    if path.lower().endswith(_SOURCE_SUFFIXES):
        return Kind.SOURCE
    found = next((kind for kind, pattern in _TEXT_KINDS.items() if pattern.search(text)), Kind.TEXT)
    return Kind.TEST_SET if found in (Kind.TEXT, Kind.WORDS) and _is_test_set(path, text) else found


def _is_test_set(path: str, text: str) -> bool:
    """A batch's own lines are an id, a tab and a text. That id may be "audio1" or a recording's path."""
    from ..evaluation.manifests import role_of

    if path.lower().endswith(".stm"):
        return True
    first = next(content_lines(text), (0, ""))[1]
    delimiter = next((own for own in "\t|;," if own in first), "")
    if not delimiter:
        return False
    cells = [cell.strip(' "') for cell in first.split(delimiter)]
    roles = set(map(role_of, cells)) - {""}
    if "audio" in roles and len(roles) > 1:
        return True
    is_table = path.lower().endswith((".tsv", ".csv")) and not os.path.exists(path + ".resume")
    return has_audio_suffix(cells[1]) or (is_table and ("audio" in roles or has_audio_suffix(cells[0])))


def _head(path: str) -> bytes:
    with suppress(gzip.BadGzipFile, EOFError, zlib.error), gzip.open(path) as packed:
        return packed.read(HEAD_BYTES)
    with open(path, "rb") as file:
        return file.read(HEAD_BYTES)


def _as_text(head: bytes) -> str | None:
    is_wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = head.decode("utf-16" if is_wide else "utf-8-sig", "replace")
    # A few bytes that are not UTF-8 are accents in an older encoding, or a letter that the head cuts in two.
    return None if _CONTROL.search(text) or text.count("\ufffd") > len(text) / 4 else text


def _archive_kind(path: str) -> Kind:
    with (
        suppress(zipfile.BadZipFile, KeyError, EOFError, RuntimeError, zlib.error),
        zipfile.ZipFile(path) as archive,
        archive.open("header.npy") as member,
    ):
        header = member.read(HEAD_BYTES)
        return next((kind for name, kind in _ARCHIVES.items() if name in header), Kind.BINARY)
    return Kind.BINARY
