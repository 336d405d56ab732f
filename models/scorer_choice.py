"""The [scorer] table of a config: which scorer to use, and with which settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..common import cache
from ..common.arrays import Array
from ..common.errors import ConfigError, log, suggestion
from ..common.options import Options, option
from .compression import METHODS, compress, method_digest
from .mixtures import MAX_GAUSSIANS_PER_CODEBOOK
from .model import BASELINE, AcousticModel
from .scorers import SCORERS
from .scorers.interface import Scorer


@dataclass(frozen=True, kw_only=True)
class ScorerOptions(Options):
    kind: str = option("", "A scorer other than the model's own; further keys are the options of `compress`.")
    top_n: int = option(0, "Gaussians of a codebook that enter each sum; 0 for all.", 0, MAX_GAUSSIANS_PER_CODEBOOK)


def choose_scorer(model: AcousticModel, table: Mapping[str, Any], tied_top_n: int) -> tuple[AcousticModel, Scorer]:
    """The model to decode with, compressed now if the table asks for that, and its scorer."""
    settings = {"top_n": 0 if model.tying.is_continuous else tied_top_n}
    settings |= {key.replace("-", "_"): value for key, value in table.items()}
    own = {key: settings.pop(key) for key in ScorerOptions.__dataclass_fields__ if key in settings}
    options = ScorerOptions.from_mapping(own)
    kinds = [BASELINE, *(kind for kind in METHODS if kind in SCORERS)]
    if options.kind and options.kind not in kinds:
        raise ConfigError(f"unknown scorer '{options.kind}'; {suggestion(options.kind, kinds)}")
    if options.kind in ("", BASELINE):
        ScorerOptions.from_mapping(settings)
    if options.kind == BASELINE != model.scorer_kind:
        model = model.with_mixtures(model.mixtures)
    elif options.kind and (settings or options.kind != model.scorer_kind):
        model = _compressed(model, options.kind, settings)
    return model, model.scorer(options.top_n)


def _compressed(model: AcousticModel, kind: str, settings: Mapping[str, Any]) -> AcousticModel:
    def build() -> Mapping[str, Array]:
        log.info("compressing the model for the %s scorer; later runs start at once", kind)
        return compress(model, kind, **settings).parameters

    inputs = [model.digest, kind, method_digest(kind), sorted(settings.items())]
    return model.with_parameters(kind, cache.cached(build, inputs))
