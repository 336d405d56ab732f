"""Leaving out what cannot be pronounced, such as a name in another script in a list of contacts."""

from collections.abc import Iterable, Sequence

from ...common.errors import log, some_of
from .lexicon import Lexicon
from .spelling import Speller


def pronounceable(phrases: Iterable[str], lexicon: Lexicon | Speller) -> list[str]:
    """The phrases whose words all have a pronunciation. One warning names the others."""
    verdicts = {phrase: all(token.pronunciations for token in lexicon.tokens(phrase)) for phrase in phrases}
    warn_of_skipped([phrase for phrase, is_kept in verdicts.items() if not is_kept])
    return [phrase for phrase, is_kept in verdicts.items() if is_kept]


def warn_of_skipped(skipped: Sequence[str]) -> None:
    if skipped:
        log.warning("left out %d word(s) or phrase(s) that cannot be pronounced: %s", len(skipped), some_of(skipped))
