"""Kaldi's data folders."""

import re
from collections.abc import Collection
from pathlib import Path

from ...common.errors import LexitreeError, log, require, some_of
from ...common.files import content_lines, plain_letters, read_text
from ...frontend.audio.files import Recording
from .paths import Locator
from .utterance import Utterance

KALDI_FILES = ("wav.scp", "text", "segments", "utt2spk")
# Kaldi names a command in place of a file. These only unpack one, which we can read ourselves.
_UNPACKING_COMMAND = re.compile(
    r"""(?:\S*[/\\])?(?:flac(?: -[cds]+)+|cat|sph2pipe(?: -f wav| -p| -c (?P<channel>[12]))*)"""
    r""" (?P<file>"[^"]+"|'[^']+'|\S+) *\|"""
)


def read_table(path: Path, verbatim: bool = False) -> dict[str, str]:
    """Lines of a key and the rest; empty if there is no such file."""
    table: dict[str, str] = {}
    for number, line in content_lines(read_text(path, verbatim=verbatim)) if path.exists() else ():
        key, *rest = line.split(None, 1)
        key = plain_letters(key)
        require(key not in table, f"{path.name}: line {number}: ids must differ, but '{key}' repeats")
        table[key] = "".join(rest)
    return table


def warn_of_lost_references(folder: Path, names: Collection[str]) -> None:
    if names:
        message = "%s: %d reference(s) have no audio, and are left out: %s"
        log.warning(message, folder, len(names), some_of(sorted(names)))


def read_kaldi(folder: Path) -> list[Utterance]:
    # Kaldi's paths are relative to the recipe, which is usually two folders up.
    locate = Locator([folder, Path(), *list(folder.absolute().parents)[:2]])
    locations = read_table(folder / "wav.scp", verbatim=True)
    recordings = files = {name: _recording(name, location, locate) for name, location in locations.items()}
    if segments := read_table(folder / "segments"):
        recordings = {}
        for name, fields in segments.items():
            try:
                source, *times = fields.split()
                start, end = (float(time.replace(",", ".")) for time in times)
                whole = files[source]
                recordings[name] = Recording(whole.path, whole.channel, start=start, end=end if end > 0 else None)
            except (ValueError, KeyError, LexitreeError):
                raise LexitreeError(f"segments: '{name}' needs a recording of wav.scp, a start and an end") from None
    texts, speakers = read_table(folder / "text"), read_table(folder / "utt2spk")
    warn_of_lost_references(folder, texts.keys() - recordings.keys())
    return [Utterance(name, audio, texts.get(name), speakers.get(name, "")) for name, audio in recordings.items()]


def _recording(name: str, location: str, locate: Locator) -> Recording:
    require(location, f"wav.scp: '{name}' has no file after it")
    channel = None
    if location.endswith("|"):
        unpacked = _UNPACKING_COMMAND.fullmatch(" ".join(location.split()))
        if unpacked is None:
            raise LexitreeError(f"wav.scp: '{name}' is a command, and we run none; write its output to a file")
        location, channel = unpacked["file"], int(unpacked["channel"] or 0) or None
    is_quoted = location[0] == location[-1] in "\"'"
    return Recording(locate(location[1:-1] if is_quoted else location), channel)
