"""N-gram language models: reading, writing and building."""

from typing import TYPE_CHECKING

from ..common.lazy import lazy_exports

if TYPE_CHECKING:
    from .estimation import build_lm
    from .evaluation import Perplexity, perplexity
    from .formats import load_lm, save_lm
    from .interpolation import mix_lms
    from .ngram import NgramModel

__all__ = ["NgramModel", "Perplexity", "build_lm", "load_lm", "mix_lms", "perplexity", "save_lm"]

__getattr__ = lazy_exports(
    __name__,
    {
        ".estimation": "build_lm",
        ".formats": "load_lm save_lm",
        ".interpolation": "mix_lms",
        ".ngram": "NgramModel",
        ".evaluation": "Perplexity perplexity",
    },
)
