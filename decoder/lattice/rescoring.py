"""Replacing a lattice's language scores with those of a KenLM model."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ...common.arrays import IMPOSSIBLE, LEAST_POSSIBLE
from ...common.files import PathLike
from ...lm.ngram.kenlm_model import KenLM
from .lattice import LINK, Scales, WordLattice, new_lattice

# The histories kept at one node: within this beam of the best, and at most so many.
_BEAM, _MAX_HISTORIES = 40.0, 12


class Rescorer:
    def __init__(self, path: PathLike, words: Sequence[str], share: float) -> None:
        """The new model's log probabilities count for `share`, and the search's for the rest."""
        self._model, self._share = KenLM(path, words), share
        self._words = words

    def with_words(self, words: Sequence[str]) -> Self:
        """For lattices that number more words."""
        other = copy.copy(self)
        other._words = words
        return other

    def __call__(self, lattice: WordLattice, scales: Scales, history: tuple[str, ...], complete: bool) -> WordLattice:
        model, share = self._model, self._share
        own_scores = lattice.link_scores(scales._replace(language=0)).tolist()
        words = lattice.spans["word"][lattice.links["span"]].tolist()
        # For each old node: the new node of each history there.
        splits: list[dict[Any, int]] = [{} for _ in lattice.closing]
        splits[0][model.state_after(history)] = 0
        scores, links, pruned, steps = [0.0], [], set(), {}

        for (source, target, span, old), word, own in zip(lattice.links.tolist(), words, own_scores, strict=True):
            if source not in pruned:
                pruned.add(source)
                ranked = sorted(splits[source].items(), key=lambda item: -scores[item[1]])[:_MAX_HISTORIES]
                splits[source] = {s: node for s, node in ranked if scores[node] >= scores[ranked[0][1]] - _BEAM}
            for state, node in splits[source].items():
                log_prob, following = 0.0, state
                if word < lattice.word_count:
                    if (state, word) not in steps:
                        steps[state, word] = model.step(state, self._words[word])
                    log_prob, following = steps[state, word]
                log_prob = share * log_prob + (1 - share) * old
                reached = splits[target].setdefault(following, len(scores))
                if reached == len(scores):
                    scores.append(-np.inf)
                scores[reached] = max(scores[reached], scores[node] + own + scales.language * log_prob)
                links.append((node, reached, span, log_prob))

        closing = np.full(len(scores), IMPOSSIBLE)
        for old_node in np.flatnonzero(lattice.closing > LEAST_POSSIBLE).tolist():
            for state, node in splits[old_node].items():
                closing[node] = share * model.end(state) * complete + (1 - share) * lattice.closing[old_node]
        return new_lattice(lattice.spans, np.array(links, LINK), closing, lattice.word_count)
