"""Finding the audio that a list names, although the list may come from another system."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...common.files import plain_letters

AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff", ".sph", ".nist", ".au", ".caf"),
    *(".m4a", ".mp4", ".webm", ".mka", ".aac", ".wma", ".w64", ".rf64", ".raw", ".pcm"),
    *(".aifc", ".m4b", ".mp2", ".ac3", ".eac3", ".dts", ".amr", ".awb", ".gsm", ".g722", ".spx", ".wv", ".ape"),
    *(".mkv", ".mov", ".m4v", ".avi", ".wmv", ".flv", ".ogv", ".mpg", ".mpeg", ".vob", ".3gp", ".ts", ".mts", ".m2ts"),
)


def has_audio_suffix(name: str) -> bool:
    return name.lower().endswith(AUDIO_SUFFIXES)


def without_audio_suffix(name: str) -> str:
    return os.path.splitext(name)[0] if has_audio_suffix(name) else name


class Locator:
    """Looks in several folders, in order. Backslashes, decomposed accents and a missing suffix are all forgiven."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self._folders = folders
        self._listings: dict[Path, dict[str, str]] = {}

    def __call__(self, name: str, suffix: str = "") -> Path:
        """The file; or else the likeliest place for it, with `suffix` if it has none, to be reported as missing."""
        likeliest = plain_letters(name).replace("\\", "/") + suffix * (not has_audio_suffix(name))
        return self.find(name) or self._folders[0] / likeliest

    def find(self, name: str) -> Path | None:
        return next(filter(_is_there, self._candidates(name)), None) if name and "\0" not in name else None

    def _candidates(self, name: str) -> Iterator[Path]:
        forward = os.path.expanduser(name.replace("\\", "/"))
        suffixes = ("",) if has_audio_suffix(name) else (*AUDIO_SUFFIXES, ".WAV", "")
        for folder in self._folders:
            for spelling in dict.fromkeys((name, forward)):
                if os.path.isdir((folder / spelling).parent):
                    yield from (folder / (spelling + suffix) for suffix in suffixes)
        if not name.isascii():
            yield from (self._as_stored(folder / (forward + s)) for folder in self._folders for s in suffixes)

    def _as_stored(self, path: Path) -> Path:
        """Each part as its folder spells it. macOS stores accents decomposed, and editors write them composed."""
        if path == path.parent or str(path).isascii():
            return path
        folder = self._as_stored(path.parent)
        if folder not in self._listings:
            try:
                self._listings[folder] = {plain_letters(name): name for name in os.listdir(folder)}
            except (OSError, ValueError):
                self._listings[folder] = {}
        return folder / self._listings[folder].get(plain_letters(path.name), path.name)


def _is_there(path: Path) -> bool:
    return os.path.exists(path) and not os.path.isdir(path)
