"""All that a batch's results depend on, so that `--resume` can refuse a change."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...common import cache
from ...common.errors import blaming
from ...models.formats.storage import SHIPPED_NETWORK
from ..config import KEYS, Config
from ..evaluation.journal import WEIGHTS
from ..evaluation.utterance import Utterance


def fingerprint(config: Config, utterances: Sequence[Utterance]) -> dict[str, Any]:
    """Models count by their content, not their names."""
    parts = [(u.id, u.speaker, os.path.realpath(u.audio.path), u.audio.start, u.audio.end) for u in utterances]
    values = {key: config.value_of(own) for key, own in KEYS.items() if own.affects_results}
    values |= {key: values[key] or () for key in values if KEYS[key].kind is list}
    values |= {key: _content(values[key]) for key in values if KEYS[key].path == "input"}
    values["imported grammars"] = []
    if config.language.grammar:
        from ...lm.grammar.loading import imported_files

        values["imported grammars"] = [_content(file) for file in imported_files(config.language.grammar).values()]
    values[WEIGHTS] = [cache.installed_digest(path) for path in sorted(SHIPPED_NETWORK.parent.glob("*.npz"))]
    return values | {"inputs": cache.digest(parts)}


def uses_default_network(config: Config) -> bool:
    """Otherwise a release that only adds a network, and makes that the default, changes none of the results."""
    model = config.model
    return not (model.network is False or model.preset == "fast" or config.language.has_keywords)


def _content(name: Any) -> Any:
    if isinstance(name, tuple):
        return list(map(_content, name))
    if name is None or not os.path.exists(name):
        return name
    files = sorted(Path(name).iterdir()) if os.path.isdir(name) else [Path(name)]
    with blaming(name):
        return cache.digest(*(cache.file_digest(file) for file in files if file.is_file()))
