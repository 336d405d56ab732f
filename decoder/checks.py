"""Which settings of a `Config` go together. These checks load no model, so a mistake costs no wait."""

from ..common.errors import refuse, suggestion
from ..common.files import DEFAULT_MODEL
from .config import Config
from .presets import PRESETS
from .streaming.endpointing import Endpointing

KEYWORDS_DO_NOT_ADAPT = "keyword spotting does not adapt to a speaker; leave out --adapt and --transform"
PRETRAINED_DOES_NOT_ADAPT = "a pretrained model cannot adapt to a speaker; leave out --adapt and --transform"
WHISPER_HAS_NO_GRAMMARS = "Whisper cannot be held to a grammar or to phrases; use --preset wav2vec2, or the default"
WHISPER_HAS_NO_LATTICES = "Whisper gives no lattices and no n-best lists; use --preset wav2vec2, or the default"


def check_model(config: Config, pretrained: bool, instead_of_best: str) -> None:
    """Whether the preset, the network and the dictionary suit the kind of acoustic model."""
    model, has_dictionary = config.model, config.language.dictionary != DEFAULT_MODEL
    # `wav2vec2` becomes `best` in a config, so the message must suit those who typed either.
    lacks_model = model.preset == "best" and not pretrained
    refuse(lacks_model, f"--preset wav2vec2, or best, is for a pretrained model; {instead_of_best}")
    refuse(pretrained and model.network, "--network adds to a Sphinx model, not to a pretrained one")
    refuse(pretrained and has_dictionary, "a pretrained model spells its words; leave out --dict")


def _check_whisper(config: Config) -> None:
    model, language = config.model, config.language
    if not model.is_whisper:
        refuse(model.preset == "whisper", "--preset whisper needs a Whisper model; leave out the preset, or --am")
        is_steered = language.language or language.translate or language.prompt or model.beam_size != 1
        refuse(is_steered, "--language, --translate, --prompt and --beam-size need --preset whisper")
        return
    refuse(model.preset == "best", "--am names a Whisper model; leave out --preset, or use --preset whisper")
    refuse(language.grammar is not None, WHISPER_HAS_NO_GRAMMARS)
    refuse(language.has_keywords, "Whisper does not spot keywords; use the default preset, or --preset wav2vec2")
    has_lm = language.lm is not None or language.rescore or language.extra_dictionaries
    refuse(has_lm, "Whisper takes no --lm, --rescore or --add-dict; give it --boost, or use --preset wav2vec2")
    refuse(model.greedy, "Whisper is greedy unless --beam-size is given; --greedy is for --preset wav2vec2")
    refuse(model.adapt, PRETRAINED_DOES_NOT_ADAPT)
    others = {str(name).replace("-", "_") for name in config.search} - {"speech_threshold"}
    refuse(others, "of the [search] table, Whisper takes only speech_threshold; see --beam-size")


def check_recognizer(config: Config, pretrained: bool) -> None:
    model, language, text = config.model, config.language, config.text
    refuse(model.preset not in PRESETS, f"unknown preset '{model.preset}'; {suggestion(str(model.preset), PRESETS)}")
    _check_whisper(config)
    has_lm = language.lm is not None or language.rescore
    has_grammar = language.grammar is not None
    steers_words = has_lm or has_grammar or language.boost
    refuse(has_grammar and has_lm, "a grammar replaces the language model; leave out --lm and --rescore")
    refuse(has_grammar and language.boost, "--boost needs a language model; in a grammar, give the phrase a weight")
    refuse(language.reject and not has_grammar, "--reject needs a --grammar")
    check_model(config, pretrained, "use --preset accurate")
    refuse(model.greedy and not pretrained, "--greedy needs a pretrained model: --preset wav2vec2, or --am hf:NAME")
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
