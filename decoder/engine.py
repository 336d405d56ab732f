"""An acoustic model and a search graph, ready to run, with a pool of workspaces for its streams."""

import copy
import weakref
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from ..common.arrays import Array
from ..lm.word_graph import WordGraph
from .acoustics.interface import Acoustics, ScoreFeatures
from .lattice.lattice import Scales
from .search.cache_sharing import CachePool
from .search.layers import Layers
from .search.network import build_network
from .search.options import SearchOptions
from .search.search import Search

if TYPE_CHECKING:
    from ..lm.words.lexicon import Token
    from .lattice.rescoring import Rescorer

# More are freed, so that a server's memory falls again after a crowd has left.
_MOST_IDLE_WORKSPACES = 8


class Workspace(NamedTuple):
    score: ScoreFeatures
    search: Search


class GrammarUse(NamedTuple):
    tags: Callable[[Sequence[str]], tuple[str, ...]] | None
    reject: bool
    # For a loop of phrases: how many of an unfinished sentence's words make up whole ones.
    whole_length: Callable[[Sequence[str]], int] | None = None


class Engine:
    def __init__(
        self,
        acoustics: Acoustics,
        graph: WordGraph,
        options: SearchOptions,
        *,
        rescore: "Rescorer | None" = None,
        grammar: GrammarUse | None = None,
        caches: CachePool | None = None,
    ) -> None:
        self.acoustics, self.graph, self.options = acoustics, graph, options
        self.rescore, self.grammar = rescore, grammar
        self.clock, self.phones = acoustics.clock, acoustics.phones
        self.search_graph = build_network(acoustics.phonetics(options.timing), graph, options, acoustics.layout.unit)
        self.spellings = [*graph.words, "<sil>", *acoustics.noises]
        self.scales = Scales(options.rescore_weight, options.rescore_penalty, options.posterior_scale)
        variants = np.bincount(self.search_graph.words.word_of, minlength=len(self.spellings))
        self.variant_penalties = options.variant_penalty * np.log(np.maximum(variants, 1), dtype=np.float32)
        self._caches = caches or CachePool(options.cache_arcs)
        self._idle: list[Workspace] = []
        self._layers = Layers(self.search_graph, len(graph.words), options.cache_arcs)

    def with_hints(self, phrases: "Sequence[Sequence[Token]]") -> Self:
        """An engine that favours `phrases`, and shares this one's n-gram graph."""
        from ..lm.hints import hint_layer

        placed = self._layers.add(*hint_layer(self.graph, phrases, self.number_of, self._states_after_words))
        other, count = copy.copy(self), len(self.graph.words)
        weakref.finalize(other, placed.remove)
        other.search_graph, other._caches, other._idle = placed.network, placed.caches, []
        other.spellings = [*self.graph.words, *placed.new_words, *self.spellings[count:]]
        other.variant_penalties = np.insert(self.variant_penalties, count, np.zeros(len(placed.new_words)))
        other.rescore = self.rescore and self.rescore.with_words(other.spellings)
        return other

    @cached_property
    def _states_after_words(self) -> Array:
        from ..lm.hints import states_after_words

        return states_after_words(self.graph)

    def number_of(self, word: str) -> int | None:
        return self._numbers.get(word)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.graph.words)}

    def warm_up(self) -> None:
        workspace = self.borrow()
        workspace.search.warm_up()
        self.give_back(workspace)

    def borrow(self) -> Workspace:
        try:
            return self._idle.pop()
        except IndexError:
            layout = self.acoustics.layout
            search = Search(self.search_graph, self.options, layout.width, layout.row_type, self._caches)
            return Workspace(self.acoustics.start(), search)

    def give_back(self, workspace: Workspace) -> None:
        if len(self._idle) < _MOST_IDLE_WORKSPACES:
            self._idle.append(workspace)
