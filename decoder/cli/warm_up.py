"""`lexitree warm-up`."""

from typing import Any

import click

from ...common.errors import log
from ..config import Config
from .console import progress_display
from .flags import config_flags, given_settings, keys_in, setting_flags


@click.command("warm-up")
@setting_flags(*keys_in("model", "language"))
@config_flags
def warm_up(**flags: Any) -> None:
    """Compile and cache all that decoding can need, so that no later run waits.

    It covers the shipped models, the presets' models that have been downloaded, and whatever the flags name.
    """
    config = Config.from_keys(given_settings(flags))
    from ..warming.filling import warm_cache

    with progress_display() as progress:
        folder = warm_cache(progress=progress, **config.arguments())
    log.info("the cache in %s is ready", folder)
