"""Reading a test set in any of the layouts that corpora come in."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ...common.errors import blaming, require, some_of
from ...common.files import PathLike
from ...frontend.audio.files import Recording
from .folders import LIBRISPEECH_SUFFIX, METADATA_NAMES, read_folder, texts_beside
from .kaldi import KALDI_FILES, read_kaldi
from .manifests import read_manifest
from .paths import has_audio_suffix
from .sphinx_lists import SPHINX_SUFFIXES, read_sphinx_list
from .utterance import Utterance


def read_test_set(path: PathLike) -> list[Utterance]:
    """A TSV, CSV or JSONL manifest; a Sphinx .fileids or .transcription; a Kaldi, LibriSpeech or plain folder."""
    location = Path(path)
    with blaming(path):
        if location.name == "wav.scp":
            utterances = read_kaldi(location.parent)
        elif location.is_dir():
            utterances = _folder(location)
        else:
            utterances = read_sphinx_list(location) if location.suffix in SPHINX_SUFFIXES else read_manifest(location)
        require(utterances, "there is no audio in it")
        repeated = [name for name, count in Counter(u.id for u in utterances).items() if count > 1]
        require(not repeated, f"ids must differ, but these repeat: {some_of(repeated)}")
    return utterances


def listing_files(location: Path) -> list[Path]:
    """The files, other than audio, that `read_test_set` may read."""
    folder = location.parent if location.name == "wav.scp" else location
    if os.path.isdir(folder):
        patterns = [*METADATA_NAMES, *("*" + suffix for suffix in (LIBRISPEECH_SUFFIX, *SPHINX_SUFFIXES))]
        lists = (file for pattern in patterns for file in folder.rglob(pattern))
        files = list(folder.rglob("*")) if is_audio_folder(folder) else []
        own_texts = texts_beside((file for file in files if has_audio_suffix(file.name)), files).values()
        return [*filter(os.path.exists, (folder / name for name in KALDI_FILES)), *lists, *own_texts]
    return list(map(location.with_suffix, SPHINX_SUFFIXES)) if location.suffix in SPHINX_SUFFIXES else [location]


def name_recordings(recordings: Sequence[Recording]) -> list[Utterance]:
    """Files named on their own. An id is the file's stem, or its path where different files share a stem."""
    paths = {str(recording.path): Path(recording.path).stem for recording in recordings}
    stems = Counter(paths.values())
    names = {path: stem if stems[stem] == 1 else path for path, stem in paths.items()} | {"-": "stdin"}
    return [Utterance(names[str(recording.path)], recording) for recording in recordings]


def is_audio_folder(location: Path) -> bool:
    """Whether a test set is a folder that is searched for audio, and not a list."""
    return location.is_dir() and not (location / "wav.scp").exists() and not _sphinx_lists(location)


def _sphinx_lists(folder: Path) -> list[Path]:
    return sorted([*folder.glob("*.fileids"), *folder.glob("etc/*.fileids")])


def _folder(folder: Path) -> list[Utterance]:
    if (folder / "wav.scp").exists():
        return read_kaldi(folder)
    if lists := _sphinx_lists(folder):
        require(len(lists) == 1, f"it has several lists; name one of {some_of(map(str, lists))}")
        return read_sphinx_list(lists[0])
    return read_folder(folder)
