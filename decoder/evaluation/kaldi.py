"""Kaldi's data folders."""

from collections.abc import Collection, Mapping
from pathlib import Path

from ...common.errors import LexitreeError, log, require, some_of
from ...common.files import content_lines, plain_letters, read_text
from ...frontend.audio.files import Recording
from .kaldi_commands import conversion_of
from .paths import Locator
from .utterance import Utterance

KALDI_FILES = ("wav.scp", "text", "segments", "utt2spk")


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
                recordings[name] = _segment(files, *fields.split())
            except (ValueError, KeyError, TypeError, LexitreeError):
                problem = "needs a recording of wav.scp, a start and an end, and may have a channel from 0"
                raise LexitreeError(f"segments: '{name}' {problem}") from None
    texts, speakers = read_table(folder / "text"), read_table(folder / "utt2spk")
    warn_of_lost_references(folder, texts.keys() - recordings.keys())
    return [Utterance(name, audio, texts.get(name), speakers.get(name, "")) for name, audio in recordings.items()]


def _segment(files: Mapping[str, Recording], source: str, start: str, end: str, channel: str = "-1") -> Recording:
    """Kaldi counts channels from 0, and writes -1 for no channel and for the file's end."""
    whole, (first, last) = files[source], (float(time.replace(",", ".")) for time in (start, end))
    require(int(channel) >= -1, "no such channel")
    return Recording(whole.path, whole.channel or int(channel) + 1 or None, start=first, end=last if last > 0 else None)


def _recording(name: str, location: str, locate: Locator) -> Recording:
    require(location, f"wav.scp: '{name}' has no file after it")
    if not location.endswith("|"):
        is_quoted = location[0] == location[-1] in "\"'"
        return Recording(locate(location[1:-1] if is_quoted else location))
    if not (conversion := conversion_of(location)):
        problem = "is a command, and we run none; it does more than convert a file, so write its output to one"
        raise LexitreeError(f"wav.scp: '{name}' {problem}")
    return Recording(locate(conversion.file), conversion.channel)
