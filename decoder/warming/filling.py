"""Which models to warm the cache for, and leaving it readable by other users."""

import os
import stat
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...common import cache
from ...common.errors import LexitreeError, blaming, log, muted_warnings, require
from ...common.progress import Progress, silent, tracked
from ...models.pretrained.names import HUB_PREFIX
from ..config import Config
from ..presets import PRESET_ALIASES, PRESETS
from ..recognizer import Recognizer
from ..wording import naming_arguments
from .features import OPTIONAL_FEATURES, decode_letters, transcribe

# Beside the presets, these reach code of their own.
_GAUSSIANS: tuple[dict[str, Any], ...] = ({"network": False}, {"network": False, "scorer": {"kind": "baseline"}})


@naming_arguments
def warm_cache(*, progress: Progress = silent, **arguments: Any) -> Path:
    """Compile and cache all that decoding can need, for any user who can read the folder that it returns.

    That covers the shipped models, the presets' models that have been downloaded, and the recognizer of `arguments`.
    """
    own = Config.from_arguments(**arguments)
    with blaming(cache.cache_folder()):
        folder = cache.make_folder()
        require(os.access(folder, os.W_OK), "no permission to write; set LEXITREE_CACHE to another folder")
        was_empty = not any(folder.iterdir())
    # The user's own comes first, as it may be refused.
    configs = [own, *(config for config in _usual_configs(own) if config != own)]
    for config in tracked(configs, "warming up models", progress):
        _use_every_feature(config)
    decode_letters()
    _share(folder, may_be_listed=was_empty)
    return folder


def _usual_configs(own: Config) -> list[Config]:
    configs = []
    for config in (Config().changed(preset=preset) for preset in PRESETS if preset not in PRESET_ALIASES):
        if not config.model.is_pretrained or _is_downloaded(str(config.model.source)):
            configs.append(config)
        elif config.model.source != own.model.source:
            log.info("leaving out the preset '%s', whose model is not downloaded", config.model.preset)
    return configs + [Config().changed(**changes) for changes in _GAUSSIANS]


def _is_downloaded(name: str) -> bool:
    try:
        from huggingface_hub import try_to_load_from_cache
    except ImportError:
        return False
    repository, _, revision = name.removeprefix(HUB_PREFIX).partition("@")
    return isinstance(try_to_load_from_cache(repository, "model.safetensors", revision=revision or None), str)


def _use_every_feature(config: Config) -> None:
    recognizer = Recognizer(**config.arguments())
    with muted_warnings():
        transcribe(recognizer, config)
        for feature in OPTIONAL_FEATURES:
            with suppress(LexitreeError):
                feature(recognizer, config)


def _share(folder: Path, may_be_listed: bool) -> None:
    """Whatever the umask. A folder that was in use may hold private words, so others still cannot list it."""
    cache.store(probe := cache.digest("warmed up"), {})
    require(cache.fetch(probe) is not None, f"{folder}: nothing more can be written there; is the disk full?")
    others_open, others_read = stat.S_IXGRP | stat.S_IXOTH, stat.S_IRGRP | stat.S_IROTH
    modes = {folder: others_open | others_read * may_be_listed} | dict.fromkeys(cache.entry_paths(), others_read)
    for path, mode in modes.items():
        # It may be another user's, or have just been dropped.
        with suppress(OSError):
            path.chmod(path.stat().st_mode | mode)
