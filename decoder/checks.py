"""Which settings of a `Config` go together. These checks load nothing, so a mistake costs no wait."""

from ..common.errors import refuse, suggestion
from ..common.files import DEFAULT_MODEL
from .config import Config
from .presets import PRESETS
from .streaming.endpointing import Endpointing

KEYWORDS_DO_NOT_ADAPT = "keyword spotting does not adapt to a speaker; leave out --adapt and --transform"


def check_model(config: Config, pretrained: bool, instead_of_best: str) -> None:
    """Whether the preset, the network and the dictionary suit the kind of acoustic model."""
    model, has_dictionary = config.model, config.language.dictionary != DEFAULT_MODEL
    refuse(model.preset == "best" and not pretrained, f"--preset best is for a pretrained model; {instead_of_best}")
    refuse(pretrained and model.network, "--network adds to a Sphinx model, not to a pretrained one")
    refuse(pretrained and has_dictionary, "a pretrained model spells its words; leave out --dict")


def check_recognizer(config: Config, pretrained: bool) -> None:
    model, language, text = config.model, config.language, config.text
    refuse(model.preset not in PRESETS, f"unknown preset '{model.preset}'; {suggestion(str(model.preset), PRESETS)}")
    has_lm = language.lm is not None or language.rescore
    has_grammar = language.grammar is not None
    steers_words = has_lm or has_grammar or language.boost
    refuse(has_grammar and has_lm, "a grammar replaces the language model; leave out --lm and --rescore")
    refuse(has_grammar and language.boost, "--boost needs a language model; in a grammar, give the phrase a weight")
    refuse(language.reject and not has_grammar, "--reject needs a --grammar")
    check_model(config, pretrained, "use --preset accurate")
    refuse(model.greedy and not pretrained, "--greedy needs a pretrained model: --preset best, or --am hf:NAME")
    refuse(
        model.greedy and (steers_words or language.words or language.extra_dictionaries),
        "--greedy uses no language model, grammar or word list; leave them out",
    )
    refuse(
        language.has_keywords and (steers_words or model.greedy),
        "keywords are spotted with no language model; leave out --lm, --grammar, --rescore, --boost and --greedy",
    )
    refuse(language.has_keywords and model.adapt, KEYWORDS_DO_NOT_ADAPT)
    refuse(
        language.has_keywords and (text.written or text.spoken_punctuation),
        "keywords are reported as you write them; leave out --written and --spoken-punctuation",
    )
    refuse(pretrained and model.scorer, "a pretrained model has no Gaussians; leave out the [scorer] table")
    Endpointing.from_mapping(config.endpointing)
