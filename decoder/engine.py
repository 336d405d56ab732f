"""A scorer and a search network, ready to run, with a pool of per-thread workspaces."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..frontend.voice.fitting import Sketch, VoiceFitter
from ..lm.word_graph import WordGraph
from ..models.model import AcousticModel
from ..models.scorers.interface import ScoreBlock, Scorer
from .lattice.lattice import Scales, WordLattice
from .search.layout import Phonetics
from .search.network import build_network, build_phonetics
from .search.options import SearchOptions, Timing
from .search.search import Search

# In digital silence, each frame costs speech this much. It is mild: synthetic speech has such gaps inside words.
_SPEECH_IN_SILENCE = -2.0


class Workspace(NamedTuple):
    score: ScoreBlock
    search: Search


class GrammarUse(NamedTuple):
    tags: Callable[[Sequence[str]], tuple[str, ...]] | None
    reject: bool


def voice_fitter(model: AcousticModel) -> VoiceFitter:
    return VoiceFitter(model.frontend, Sketch(**model.sketch()))


class Acoustics:
    """What engines over one model and scorer share."""

    def __init__(self, model: AcousticModel, scorer: Scorer, fitter: VoiceFitter | None) -> None:
        self.model, self.scorer, self.fitter = model, scorer, fitter
        # The scores of a frame in which there is nothing to hear.
        self.silent_row: Array = np.full(scorer.width, _SPEECH_IN_SILENCE / scorer.unit, scorer.row_type)
        self.silent_row[scorer.columns[model.phones.senones[model.phones.silence]]] = 0
        self._phonetics: dict[Timing, Phonetics] = {}

    def phonetics(self, timing: Timing) -> Phonetics:
        if timing not in self._phonetics:
            noises = list(self.model.noises.values())
            self._phonetics[timing] = build_phonetics(self.model.phones, noises, self.scorer.columns, timing)
        return self._phonetics[timing]


class Engine:
    def __init__(
        self,
        acoustics: Acoustics,
        graph: WordGraph,
        options: SearchOptions,
        *,
        rescore: Callable[[WordLattice, Scales, tuple[str, ...], bool], WordLattice] | None = None,
        grammar: GrammarUse | None = None,
    ) -> None:
        """`rescore` takes a lattice, its scales, the words before it and whether it ends a sentence."""
        self.acoustics, self.graph, self.options = acoustics, graph, options
        self.rescore, self.grammar = rescore, grammar
        self.model = acoustics.model
        self.network = build_network(acoustics.phonetics(options.timing), graph, options, acoustics.scorer.unit)
        self.spellings = [*graph.words, "<sil>", *self.model.noises]
        self.scales = Scales(options.rescore_weight, options.rescore_penalty, options.posterior_scale)
        variants = np.bincount(self.network.words.word_of, minlength=len(self.spellings))
        self.variant_penalties = options.variant_penalty * np.log(np.maximum(variants, 1), dtype=np.float32)
        self._idle: list[Workspace] = []

    def borrow(self) -> Workspace:
        try:
            return self._idle.pop()
        except IndexError:
            scorer = self.acoustics.scorer
            return Workspace(scorer.start(), Search(self.network, self.options, scorer.width, scorer.row_type))

    def give_back(self, workspace: Workspace) -> None:
        self._idle.append(workspace)
