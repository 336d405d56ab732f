"""Making the commands of spoken punctuation as likely in a language model as they are in dictation."""

from ..lm.boosting import boost_phrases
from ..lm.word_graph import WordGraph
from ..lm.words.dictation import COMMAND_PROBABILITIES
from .vocabulary import Vocabulary


def favouring_commands(graph: WordGraph, vocabulary: Vocabulary) -> WordGraph:
    """A grammar stays as it is, and so does a model whose dictionary is not English."""
    lexicon = vocabulary.lexicon
    if not (graph.backs_off and lexicon.knows("comma") and lexicon.knows("period")):
        return graph
    commands = {tuple(command.split()): probability for command, probability in COMMAND_PROBABILITIES.items()}
    known = {words: probability for words, probability in commands.items() if all(map(lexicon.knows, words))}
    spoken = {word: lexicon.pronunciations(word) for words in known for word in words}
    return boost_phrases(graph, [], spoken, known)
