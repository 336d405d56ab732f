"""An acoustic model and a search graph, ready to run, with a pool of workspaces for its streams."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from ..lm.word_graph import WordGraph
from .acoustics.interface import Acoustics, ScoreFeatures
from .lattice.lattice import Scales, WordLattice
from .search.cache_sharing import CachePool
from .search.network import build_network
from .search.options import SearchOptions
from .search.search import Search

# Takes a lattice, its scales, the words before it and whether it ends a sentence.
Rescore: TypeAlias = Callable[[WordLattice, Scales, tuple[str, ...], bool], WordLattice]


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
        rescore: Rescore | None = None,
        grammar: GrammarUse | None = None,
    ) -> None:
        self.acoustics, self.graph, self.options = acoustics, graph, options
        self.rescore, self.grammar = rescore, grammar
        self.clock, self.phones = acoustics.clock, acoustics.phones
        self.search_graph = build_network(acoustics.phonetics(options.timing), graph, options, acoustics.layout.unit)
        self.spellings = [*graph.words, "<sil>", *acoustics.noises]
        self.scales = Scales(options.rescore_weight, options.rescore_penalty, options.posterior_scale)
        variants = np.bincount(self.search_graph.words.word_of, minlength=len(self.spellings))
        self.variant_penalties = options.variant_penalty * np.log(np.maximum(variants, 1), dtype=np.float32)
        self._caches = CachePool(self.search_graph, options.cache_arcs)
        self._idle: list[Workspace] = []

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
        self._idle.append(workspace)
