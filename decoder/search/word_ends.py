"""Recording the words that end, which is all that the search remembers of its past."""

from ...common.arrays import IMPOSSIBLE, LEAST_POSSIBLE, Record, signed, unsigned
from ...common.kernels.decorators import inline
from .layout import PLACE_MASK, Tokens, Trace, Words


@inline
def pronunciation_of(words: Words, word_arc: int) -> int:
    filler = signed(word_arc) - len(words.arcs)
    if filler < 0:
        return signed(words.arcs[word_arc].pronunciation)
    return len(words.word_of) - len(words.filler_penalties) + filler


@inline
def backoff_state_of(words: Words, state: int) -> int:
    """The empty history, which is state 0, backs off only to a layer."""
    return signed(words.states[state].backoff_state) if state else words.layer_state


@inline
def end_word(trace: Trace, status: Record, arc: Record, score: float, link: int) -> int:
    """Record the end of the word that `link` names, as its path leaves the last-phone `arc`."""
    naming, end = trace.namings[link], trace.ends[unsigned(status.ends)]
    end.previous, end.word_arc, end.frame = naming.previous, naming.word_arc, status.frame
    # A fan's arcs weigh nothing but look-ahead.
    end.score, end.state, end.exit = score - arc.weight, arc.source, arc.place & PLACE_MASK
    status.ends += 1
    return unsigned(status.ends - 1)


@inline
def cap_words(words: Words, tokens: Tokens, trace: Trace, count: int, most: int) -> int:
    """Of the first paths in `tokens.entries`, which end words, keep those of the `most` best words; how many."""
    paths, word_of_path, unranked = tokens.entries, tokens.chosen, tokens.fitness
    for number in range(count):
        word_of_path[number] = words.word_of[pronunciation_of(words, trace.namings[paths[number].link].word_arc)]
        unranked[number] = paths[number].score
    for _ in range(min(most, count)):
        best = 0
        for number in range(count):
            if unranked[number] > unranked[best]:
                best = number
        for number in range(count):
            if word_of_path[number] == word_of_path[best]:
                unranked[number] = IMPOSSIBLE
    kept = 0
    for number in range(count):
        paths[kept] = paths[number]
        kept += unranked[number] < LEAST_POSSIBLE
    return kept
