"""The acoustic models that a `Config` names, with words in the units that they hear."""

from ..lm.words.skipping import pronounceable
from ..lm.words.vocabulary import DictionarySources
from .acoustics.choice import Models, PretrainedModels, SphinxModels
from .config import Config
from .vocabulary import PronouncedWords, SpeltWords, Vocabulary


def load_models(config: Config, small: bool) -> tuple[Models, Vocabulary]:
    """With `small`, a model that has no network of its own gets the smaller of the two shipped ones."""
    model, language = config.model, config.language
    if language.skip_unpronounceable and (bare := [word for word, phones in language.words.items() if not phones]):
        given = {word: phones for word, phones in language.words.items() if phones}
        models, vocabulary = load_models(config.changed(words=given), small)
        return models, vocabulary.adding(dict.fromkeys(pronounceable(bare, vocabulary.lexicon)))
    sources = DictionarySources(language.dictionary, language.extra_dictionaries, language.words)
    if model.is_pretrained:
        pretrained = PretrainedModels(model.source, model.greedy)
        return pretrained, SpeltWords(sources, pretrained.alphabet.letters)
    sphinx = SphinxModels(model.source, model.network, model.scorer, model.warp, small)
    return sphinx, PronouncedWords(sources, sphinx.phones.names)
