"""N-gram language models: reading, writing and building; and the pronunciations of words."""

from typing import TYPE_CHECKING

from ..common.lazy import lazy_exports

if TYPE_CHECKING:
    from .ngram.estimation import build_lm
    from .ngram.evaluation import Perplexity, perplexity
    from .ngram.formats import load_lm, save_lm
    from .ngram.interpolation import mix_lms
    from .ngram.model import NgramModel
    from .words.pronouncer import Pronouncer

__all__ = ["NgramModel", "Perplexity", "Pronouncer", "build_lm", "load_lm", "mix_lms", "perplexity", "save_lm"]

__getattr__ = lazy_exports(
    __name__,
    {
        ".ngram.estimation": "build_lm",
        ".ngram.formats": "load_lm save_lm",
        ".ngram.interpolation": "mix_lms",
        ".ngram.model": "NgramModel",
        ".ngram.evaluation": "Perplexity perplexity",
        ".words.pronouncer": "Pronouncer",
    },
)
