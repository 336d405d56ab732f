"""Ready-made trade-offs of speed against errors, and how they change with the kind of model."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from .search.options import SearchOptions

if TYPE_CHECKING:
    from ..models.mixtures import Tying


class Preset(NamedTuple):
    # Changes to the defaults of `SearchOptions`, which suit a phonetically tied model of three streams.
    search: Mapping[str, Any]
    adapt: bool = False


_FAST_BEAMS = {"beam": 65, "phone_beam": 64, "word_beam": 48, "lattice_beam": 55, "min_hmms": 250, "max_hmms": 700}
_WIDE_BEAMS = {"beam": 98, "phone_beam": 95, "word_beam": 74, "lattice_beam": 85, "min_hmms": 1500, "max_hmms": 8000}
PRESETS = {
    "fast": Preset({"frame_step": 2, "lookahead_frames": 5, "cache_arcs": 1 << 17, **_FAST_BEAMS}),
    "default": Preset({}),
    "accurate": Preset(_WIDE_BEAMS | {"exit_beam": 20}, adapt=True),
}

# For searches whose paths must be the likeliest under the model itself.
PLAIN_TIMING = {"transition_weight": 1.0, "phone_bonus": 0.0}

_SEARCH_BEAMS = ("beam", "phone_beam", "word_beam", "exit_beam")
_WEIGHTS = ("lm_weight", "rescore_weight", "word_penalty", "rescore_penalty", "variant_penalty", "misfit_per_frame")


class _Scale(NamedTuple):
    beams: float
    weights: float


def _scale(tying: "Tying") -> _Scale:
    """Sharper models spread their scores wider, and need beams and LM weights to match."""
    if len(tying.stream_sizes) == 1:
        return _Scale(1.4, 1.4)
    if len(tying.stream_sizes) > 3:
        return _Scale(1.1, 1.2)
    return _Scale(0.9, 1.0) if tying.codebooks == 1 else _Scale(1.0, 1.0)


def search_options(preset: str, tying: "Tying", is_grammar: bool, changes: Mapping[str, Any]) -> SearchOptions:
    """The preset's options for a model, with the user's `changes` taken as they are."""
    options, scale = SearchOptions(**PRESETS[preset].search), _scale(tying)
    values = dataclasses.asdict(options)
    values |= {name: values[name] * scale.beams for name in (*_SEARCH_BEAMS, "lattice_beam")}
    values |= {name: values[name] * scale.weights for name in _WEIGHTS}
    values["posterior_scale"] /= scale.weights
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
