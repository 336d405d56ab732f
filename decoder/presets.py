"""Ready-made trade-offs of speed against errors, and how they change with the kind of model."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from .search.options import SearchOptions

if TYPE_CHECKING:
    from ..models.mixtures import Tying

# Whose scores the search takes: Gaussians', a network's, their sum, or a CTC model's.
Level: TypeAlias = Literal["gaussians", "network", "combined", "letters"]
Changes: TypeAlias = Mapping[str, Any]
BEST_MODEL = "hf:facebook/wav2vec2-base-960h@22aad52d435eb6dbaf354bdad9b0da84ce7d6156"
WHISPER_MODEL = "hf:openai/whisper-base@e37978b90ca9030d5170a5c07aadb050351a65bb"
# The model that a preset brings, unless another is named.
PRESET_MODELS = {"best": BEST_MODEL, "whisper": WHISPER_MODEL}
# A config holds the older name, so that batches begun under either one resume each other.
PRESET_ALIASES = {"wav2vec2": "best"}


class Preset(NamedTuple):
    # Changes to the defaults of `SearchOptions`, which suit a phonetically tied model of three streams.
    gaussians: Changes
    # Changes to the level's own defaults.
    network: Changes
    combined: Changes
    adapt: bool = False


def _beams(beam: float, word_beam: float, lattice_beam: float, min_hmms: int, max_hmms: int) -> dict[str, Any]:
    beams = {"beam": beam, "phone_beam": beam, "word_beam": word_beam, "lattice_beam": lattice_beam}
    return beams | {"min_hmms": min_hmms, "max_hmms": max_hmms}


_WITH_NETWORK = {
    **{"frame_step": 2, "lookahead_frames": 3, "transition_weight": 3.3, "phone_bonus": 3.0, "variant_penalty": -4.0},
    **{"word_penalty": -14.0, "rescore_weight": 8.0, "rescore_penalty": -13.0, "misfit_per_frame": 2.0},
    **{"first_phone_share": 0.58},
}
_NETWORK = _WITH_NETWORK | _beams(88, 64, 70, 200, 2000) | {"network_weight": 0.78, "gaussian_weight": 0.0}
_NETWORK |= {"misfit_per_frame": 1.0, "misfit_limit": 115.0}
_COMBINED = _WITH_NETWORK | _beams(84, 61, 70, 200, 2000) | {"network_weight": 0.58, "gaussian_weight": 0.28}
# A CTC model's scores are true log probabilities, and its search takes next to no time beside it.
_LETTERS = {
    **{"lm_weight": 0.7, "rescore_weight": 0.7, "word_penalty": 0.2, "rescore_penalty": 0.2, "posterior_scale": 0.7},
    **{"silence_penalty": 0.0, "noise_penalty": -8.5, "variant_penalty": 0.0},
    **{"transition_weight": 1.0, "phone_bonus": 0.0, "lookahead_frames": 2, "exit_beam": 20.0, "cache_arcs": 1 << 17},
    **{"misfit_per_frame": 0.3, "misfit_limit": 15.0, **_beams(16, 14.5, 12, 0, 2000)},
}
_LEVELS: dict[Level, Changes] = {"gaussians": {}, "network": _NETWORK, "combined": _COMBINED, "letters": _LETTERS}

_SMALL_CACHE = {"cache_arcs": 1 << 17}
_FAST = _beams(65, 48, 55, 250, 700) | _SMALL_CACHE
_WIDE = _beams(98, 74, 85, 1500, 8000) | {"exit_beam": 20}
_FAST_NETWORK = _beams(64, 47, 50, 100, 500) | _SMALL_CACHE | {"first_phone_share": 0.68, "lookahead_frames": 2}
_WIDE_NETWORK = _beams(128, 95, 85, 1000, 6000) | {"exit_beam": 23, "lookahead_frames": 6}
_WIDE_COMBINED = _WIDE_NETWORK | {"network_weight": 0.55, "gaussian_weight": 0.35}
PRESETS = {
    "fast": Preset(_FAST | {"phone_beam": 64, "frame_step": 2, "lookahead_frames": 5}, _FAST_NETWORK, _FAST_NETWORK),
    "default": Preset({}, {}, {}),
    "accurate": Preset(_WIDE | {"phone_beam": 95}, _WIDE_NETWORK, _WIDE_COMBINED, adapt=True),
    **dict.fromkeys([*PRESET_ALIASES, *PRESET_MODELS], Preset({}, {}, {})),
}

# The settings above suit a convolutional network, and stored models rely on them. These change them for a transformer.
_TRANSFORMER_BOTH = _beams(84, 61, 70, 200, 2000) | {"word_penalty": -11.0, "rescore_penalty": -10.0}
_TRANSFORMER: dict[Level, Changes] = {
    "network": _TRANSFORMER_BOTH | {"network_weight": 0.62},
    "combined": _TRANSFORMER_BOTH | {"network_weight": 0.56, "gaussian_weight": 0.1},
}
_TRANSFORMER_PRESETS: dict[str, Changes] = {"fast": _FAST_NETWORK, "accurate": _beams(106, 78, 80, 500, 5000)}

# For searches whose paths must be the likeliest under the model itself.
PLAIN_TIMING = {"transition_weight": 1.0, "phone_bonus": 0.0}
# With no lexicon and nothing to pay, the best path is the likeliest label of each frame.
GREEDY = {
    "noise_penalty": 0.0,
    "letter_penalty": 0.0,
    "rescore_penalty": 0.0,
    "lattice_beam": 0.0,
    "minimum_risk": False,
}

_SEARCH_BEAMS = ("beam", "phone_beam", "word_beam", "exit_beam")
_WEIGHTS = ("lm_weight", "rescore_weight", "word_penalty", "rescore_penalty", "variant_penalty", "misfit_per_frame")


class _Scale(NamedTuple):
    beams: float
    weights: float


def _scale(tying: "Tying | None") -> _Scale:
    """Sharper Gaussians spread their scores wider, and need beams and LM weights to match."""
    if tying is None:
        return _Scale(1.0, 1.0)
    if len(tying.stream_sizes) == 1:
        return _Scale(1.4, 1.4)
    if len(tying.stream_sizes) > 3:
        return _Scale(1.1, 1.2)
    return _Scale(0.9, 1.0) if tying.codebooks == 1 else _Scale(1.0, 1.0)


def search_options(
    preset: str,
    tying: "Tying | None",
    is_grammar: bool,
    changes: Changes,
    level: Level = "gaussians",
    min_hmms_share: float = 1.0,
    is_transformer: bool = False,
) -> SearchOptions:
    """The preset's options for a model, with the user's `changes` taken as they are."""
    tuned = {**_LEVELS[level], **getattr(PRESETS[preset], level, {})}
    if is_transformer:
        tuned |= {**_TRANSFORMER[level], **_TRANSFORMER_PRESETS.get(preset, {})}
    values, scale = dataclasses.asdict(SearchOptions(**tuned)), _scale(tying)
    values |= {name: values[name] * scale.beams for name in (*_SEARCH_BEAMS, "lattice_beam")}
    values |= {name: values[name] * scale.weights for name in (*_WEIGHTS, "network_weight")}
    values["posterior_scale"] /= scale.weights
    values["min_hmms"] = round(values["min_hmms"] * min_hmms_share)
    if is_grammar:
        # Few paths compete, so wide beams cost little, and a path that is lost may be the only one that ends.
        values |= dict.fromkeys(_SEARCH_BEAMS, 3.5 * values["beam"])
    changes = {name.replace("-", "_"): value for name, value in changes.items()}
    SearchOptions.from_mapping(changes)
    # One beam, or one weight, is what most users will set; the others follow unless they are set too.
    if "beam" in changes:
        values |= {name: max(1, values[name] * changes["beam"] / values["beam"]) for name in _SEARCH_BEAMS}
    if "lm_weight" in changes:
        values["rescore_weight"] = min(100, values["rescore_weight"] * changes["lm_weight"] / values["lm_weight"])
    if "word_penalty" in changes:
        shifted = values["rescore_penalty"] + changes["word_penalty"] - values["word_penalty"]
        values["rescore_penalty"] = max(-100, min(100, shifted))
    return SearchOptions.from_mapping(values | changes)
