"""All that a batch's results depend on, so that `--resume` can refuse a change."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...common import cache
from ...common.errors import blaming
from ...models.formats.storage import SHIPPED_NETWORK
from ..config import MODEL_FILES
from ..evaluation.journal import WEIGHTS
from ..evaluation.utterance import Utterance

# These change how a batch runs or is summed up, but not its results.
_FREE_ON_RESUMING = ("jobs", "cluster", "resume", "report", "errors", "output", "set", "device")


def fingerprint(settings: Mapping[str, Any], utterances: Sequence[Utterance]) -> dict[str, Any]:
    """Models count by their content, not their names."""
    parts = [(u.id, u.speaker, os.path.realpath(u.audio.path), u.audio.start, u.audio.end) for u in utterances]
    fixed = {key: value for key, value in settings.items() if key not in _FREE_ON_RESUMING}
    files: dict[str, Any] = {key: _content(settings[key]) for key in MODEL_FILES}
    files |= {"add_dict": list(map(_content, settings["add_dict"])), "imported grammars": []}
    if settings["grammar"]:
        from ...lm.grammar.loading import imported_files

        files["imported grammars"] = [_content(str(file)) for file in imported_files(settings["grammar"]).values()]
    files[WEIGHTS] = [cache.installed_digest(path) for path in sorted(SHIPPED_NETWORK.parent.glob("*.npz"))]
    return fixed | files | {"inputs": cache.digest(parts)}


def _content(name: str | None) -> str | None:
    if name is None or not os.path.exists(name):
        return name
    files = sorted(Path(name).iterdir()) if os.path.isdir(name) else [Path(name)]
    with blaming(name):
        return cache.digest(*(cache.file_digest(file) for file in files if file.is_file()))
