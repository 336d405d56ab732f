"""The names of a batch's files, where each input or speaker gets one."""

import os
import re
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from ...common import cache
from ...common.errors import require, some_of
from ...common.files import plain_letters
from ..evaluation.corpora import is_audio_folder
from ..evaluation.utterance import Utterance

_WINDOWS_DEVICE = re.compile(r"^(?=(con|prn|aux|nul|com\d|lpt\d) *(\.|$))", re.IGNORECASE)
_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*\\]|[. ]$')
_NAME_BYTES = 255


def file_for(folder: str, name: str, suffix: str) -> str:
    """A file in `folder` for an id, which may hold anything. Different ids get different files."""
    safe = re.sub(r"[^\w. -]|^\.", "_", name)[:60]
    if sys.platform == "win32":
        safe = _WINDOWS_DEVICE.sub("_", safe)
    return os.path.join(folder, (safe if safe == name else f"{safe}-{cache.digest(name)[:8]}") + suffix)


def check_file_names(names: Iterable[str]) -> None:
    """For ids that each get a file. On Windows and macOS, names that differ only in case are one file."""
    if sys.platform in ("win32", "darwin"):
        counts = Counter(name.casefold() for name in set(names))
        same = sorted(name for name, count in counts.items() if count > 1)
        require(not same, f"ids that differ only in case would share a file; rename them: {some_of(same)}")


def output_files(folder: str, utterances: Sequence[Utterance], suffix: str, test_set: str | None = None) -> list[str]:
    """A file in `folder` for each utterance, named as its recording is, so that a player pairs the two.

    If `test_set` is a folder of audio, its subfolders are kept. An id that a list gave is the name, if it can be one.
    """
    tails = [_tail_after_name(utterance) for utterance in utterances]
    paths = [Path(os.path.abspath(utterance.audio.path)) for utterance in utterances]
    root = Path(os.path.abspath(test_set)) if test_set and is_audio_folder(Path(test_set)) else None
    stems = Counter(path.stem for path in set(paths))
    alike = [path.parent for path in paths if stems[path.stem] > 1]
    common = Path(os.path.commonpath(alike)) if len({path.anchor for path in alike}) == 1 else None
    siblings = Counter(path.parent / path.stem for path in set(paths))

    def name_of(utterance: Utterance, path: Path, tail: str | None) -> str:
        if tail is None:
            return utterance.id
        # Only its suffix tells talk.mp4 from talk.wav.
        name = (path.name if siblings[path.parent / path.stem] > 1 else path.stem) + tail
        top = root if root and path.is_relative_to(root) else common if stems[path.stem] > 1 else None
        return (path.parent.relative_to(top) / name).as_posix() if top else name

    names = list(map(name_of, utterances, paths, tails))
    owners = Counter(name for name, _ in set(zip(names, (utterance.id for utterance in utterances), strict=True)))
    files = [
        os.path.join(folder, *(name + suffix).split("/"))
        if owners[name] == 1 and all(map(_is_usable, (name + suffix).split("/")))
        else file_for(folder, utterance.id, suffix)
        for name, utterance in zip(names, utterances, strict=True)
    ]
    check_file_names(files)
    return files


def _tail_after_name(utterance: Utterance) -> str | None:
    """What an id that was made from its file's name adds to it, such as a channel; None for any other id."""
    path = Path(plain_letters(str(utterance.audio.path)))
    last = Path(plain_letters(utterance.id)).name
    for name in (path.name, path.stem):
        if last.startswith(name) and re.fullmatch(r"(-[\d.]+)?", last[len(name) :]):
            return last[len(name) :]
    return None


def _is_usable(part: str) -> bool:
    """Whether a file or folder can have this name, and stays inside its parent."""
    if sys.platform == "win32" and (_NOT_ON_WINDOWS.search(part) or _WINDOWS_DEVICE.match(part)):
        return False
    if part in ("", ".", "..") or re.search(r"[\0-\x1f]", part):
        return False
    try:
        return len(os.fsencode(part)) <= _NAME_BYTES
    except UnicodeError:
        return False
