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
from .scorers import SCORERS, scorer_class
from .scorers.interface import TOP_N, Scorer


@dataclass(frozen=True, kw_only=True)
class ScorerOptions(Options):
    kind: str = option("", "A scorer other than the model's own; further keys are the options of `compress`.")
    top_n: int = option(0, "Gaussians of a codebook that enter each sum; 0 for all.", 0, MAX_GAUSSIANS_PER_CODEBOOK)


def choose_scorer(model: AcousticModel, table: Mapping[str, Any]) -> tuple[AcousticModel, Scorer]:
    """The model to decode with, compressed now if the table asks for that, and its scorer."""
    settings: dict[str, Any] = {} if model.tying.is_continuous else {"top_n": TOP_N}
    settings |= {key.replace("-", "_"): value for key, value in table.items()}
    own = {key: settings.pop(key) for key in ScorerOptions.__dataclass_fields__ if key in settings}
    options = ScorerOptions.from_mapping(own)
    if options.kind and options.kind not in SCORERS:
        raise ConfigError(f"unknown scorer '{options.kind}'; {suggestion(options.kind, SCORERS)}")
    if options.kind not in METHODS:
        ScorerOptions.from_mapping(settings)
        if options.kind and model.scorer_kind != BASELINE:
            model = model.with_mixtures(model.mixtures)
    elif settings or options.kind != model.scorer_kind:
        model = _compressed(model, options.kind, settings)
    return model, _scorer_class(model, options)(model.tying, model.parameters, options.top_n)


def _scorer_class(model: AcousticModel, options: ScorerOptions) -> type[Scorer]:
    """A model is scored in integers where that can be done, unless the baseline is asked for."""
    if options.kind and options.kind not in METHODS:
        return scorer_class(options.kind, model.tying, model.parameters)
    own = scorer_class(model.scorer_kind, model.tying, model.parameters)
    return own.integer_form(model.tying, model.parameters, options.top_n) or own


def _compressed(model: AcousticModel, kind: str, settings: Mapping[str, Any]) -> AcousticModel:
    def build() -> Mapping[str, Array]:
        log.info("compressing the model for the %s scorer; later runs start at once", kind)
        return compress(model, kind, **settings).parameters

    inputs = [model.digest, kind, method_digest(model, kind), sorted(settings.items())]
    return model.with_parameters(kind, cache.cached(build, inputs))
