"""Methods that make one model from another. Each is a module here with `run`; its options are in `options`."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...common.errors import ConfigError, log, suggestion
from ...common.progress import Progress, silent
from .advice import why_no_gain
from .options import METHODS

if TYPE_CHECKING:
    from ..model import AcousticModel

__all__: list[str] = []


def compress(model: "AcousticModel", method: str, /, *, progress: Progress = silent, **options: Any) -> "AcousticModel":
    """A new model. `options` are the flags of `lexitree compress METHOD`, with underscores."""
    if method not in METHODS:
        raise ConfigError(f"unknown method '{method}'; {suggestion(method, METHODS)}")
    speech = options.pop("features", None) if method == "scalar" else None
    settings = METHODS[method].from_mapping(options)
    if warning := why_no_gain(model, settings):
        log.warning("%s", warning)
    run = importlib.import_module(f"{__name__}.{_module(model, method)}").run
    return run(model, settings, progress) if speech is None else run(model, settings, progress, speech)


def _module(model: "AcousticModel", method: str) -> str:
    return "tied_svq" if method == "svq" and not model.tying.is_continuous else method


def method_digest(model: "AcousticModel", method: str) -> str:
    """Changes whenever the method's code does."""
    from ...common.cache import source_digest

    return source_digest(str(Path(__file__).with_name(f"{_module(model, method)}.py")))
