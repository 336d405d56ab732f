"""The acoustic models that a name stands for, with words in the units that they hear."""

from collections.abc import Mapping
from typing import Any

from ..common.files import PathLike
from ..lm.words.vocabulary import DictionarySources
from ..models.model import AcousticModel
from ..models.pretrained import is_pretrained
from .acoustics.choice import PretrainedModels, SphinxModels
from .vocabulary import PronouncedWords, SpeltWords


def load_models(
    am: PathLike | AcousticModel,
    sources: DictionarySources,
    *,
    network: bool | None,
    scorer: Mapping[str, Any] | None = None,
    warp: bool = True,
    greedy: bool = False,
) -> tuple[SphinxModels | PretrainedModels, PronouncedWords | SpeltWords]:
    if isinstance(am, AcousticModel) or not is_pretrained(am):
        sphinx = SphinxModels(am, network, scorer or {}, warp)
        return sphinx, PronouncedWords(sources, sphinx.phones.names)
    pretrained = PretrainedModels(am, greedy)
    return pretrained, SpeltWords(sources.added_words(), pretrained.alphabet.letters)
