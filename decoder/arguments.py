"""Checking the arguments of `Recognizer`, `Aligner` and `CtcDecoder`."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from ..common.errors import refuse, require, suggestion
from ..common.files import DEFAULT_MODEL
from .presets import BEST_MODEL, PRESETS
from .vocabulary import AddedWords

Model = TypeVar("Model")
KEYWORDS_DO_NOT_ADAPT = "keyword spotting does not adapt to a speaker; leave out --adapt and --transform"


def as_phrases(phrases: Iterable[str]) -> tuple[str, ...]:
    listed = (phrases,) if isinstance(phrases, str) else tuple(phrases)
    require(all(isinstance(phrase, str) for phrase in listed), "words and phrases must be text")
    return listed


def as_added(words: AddedWords | Iterable[str] | None) -> AddedWords:
    return dict(words) if isinstance(words, Mapping) else dict.fromkeys(as_phrases(words or ()))


def model_for(am: Model, preset: str) -> Model | str:
    return BEST_MODEL if preset == "best" and am == DEFAULT_MODEL else am


def _given(arguments: Mapping[str, Any]) -> set[str]:
    return {name for name, value in arguments.items() if value and value != DEFAULT_MODEL}


def check_model(pretrained: bool, arguments: Mapping[str, Any], instead_of_best: str) -> None:
    """Whether the preset, the network and the dictionary suit the kind of acoustic model."""
    given, is_best = _given(arguments), arguments.get("preset") == "best"
    refuse(is_best and not pretrained, f"--preset best is for a pretrained model; {instead_of_best}")
    refuse(pretrained and "network" in given, "--network adds to a Sphinx model, not to a pretrained one")
    refuse(pretrained and "dictionary" in given, "a pretrained model spells its words; leave out --dict")


def check_combination(pretrained: bool, arguments: Mapping[str, Any]) -> None:
    given = _given(arguments)
    preset = arguments.get("preset", "default")
    refuse(preset not in PRESETS, f"unknown preset '{preset}'; {suggestion(str(preset), PRESETS)}")
    has_lm = arguments["lm"] is not None or "rescore" in given
    refuse("grammar" in given and has_lm, "a grammar replaces the language model; leave out --lm and --rescore")
    refuse(given >= {"grammar", "boost"}, "--boost needs a language model; in a grammar, give the phrase a weight")
    refuse("reject" in given and "grammar" not in given, "--reject needs a --grammar")
    check_model(pretrained, arguments, "use --preset accurate")
    refuse("greedy" in given and not pretrained, "--greedy needs a pretrained model: --preset best, or --am hf:NAME")
    refuse(
        "greedy" in given and (has_lm or given & {"grammar", "boost", "words", "extra_dictionaries"}),
        "--greedy uses no language model, grammar or word list; leave them out",
    )
    refuse(
        "keywords" in given and (has_lm or given & {"grammar", "boost", "greedy"}),
        "keywords are spotted with no language model; leave out --lm, --grammar, --rescore, --boost and --greedy",
    )
    refuse(given >= {"keywords", "adapt"}, KEYWORDS_DO_NOT_ADAPT)
    refuse(
        "keywords" in given and given & {"written", "spoken_punctuation"},
        "keywords are reported as you write them; leave out --written and --spoken-punctuation",
    )
    refuse(pretrained and "scorer" in given, "a pretrained model has no Gaussians; leave out the [scorer] table")
