"""The search, held strictly to one transcript."""

import dataclasses

import numpy as np

from ...common.errors import LexitreeError, require
from ...frontend.voice.fitting import VoiceFitter
from ...lm.word_graph import sequence_graph
from ...lm.words.dictionary import Pronunciation
from ...lm.words.lexicon import Lexicon
from ...models.model import AcousticModel
from ...models.network.weights import NetworkWeights
from ...models.scorer_choice import choose_scorer
from ..acoustics.gaussians import GaussianAcoustics
from ..acoustics.network import CombinedAcoustics, SmallNetwork
from ..engine import Engine
from ..presets import PLAIN_TIMING, search_options
from ..results import Transcript, within
from ..streaming.endpointing import Endpointing
from ..streaming.inputs import AudioInput, open_input, run_stream
from ..streaming.stream import Stream
from .listener import AlignmentListener
from .recording import BlockPool, RecordingEngine

# With the words given there is nothing to weigh but pauses, and nothing to keep but the best path.
SEARCH = {"word_penalty": 0.0, "lattice_beam": 0.0, "last_phone_share": 0.0, "max_hmms": 1000, "cache_arcs": 1 << 14}
SEARCH |= {"frame_step": 1, "minimum_risk": False, "lookahead_frames": 2, **PLAIN_TIMING}
# The text is lost when this many words in a row have a mean confidence below the limit. Fewer words say too little.
_LOST_WORDS, _FEWEST_WORDS, _LOST_CONFIDENCE = 8, 4, 0.35


class Forcer:
    """The search, held strictly to one transcript at a time, as training needs. Any mismatch is an error."""

    def __init__(
        self,
        model: AcousticModel,
        dictionary: Lexicon,
        fitter: VoiceFitter | None,
        network: NetworkWeights | None = None,
    ) -> None:
        self.acoustics = GaussianAcoustics(*choose_scorer(model, {}), fitter)
        self._options = search_options("default", model.tying, True, SEARCH, "combined" if network else "gaussians")
        if network:
            self.acoustics = CombinedAcoustics(self.acoustics, SmallNetwork(model, network), self._options)
        self._dictionary = dictionary
        self._pool = BlockPool(self.acoustics.layout.width, self.acoustics.layout.row_type)

    def engine_for(self, text: str) -> Engine:
        tokens = self._dictionary.read(text)
        require(tokens, "the text has no words")
        # A figure may be read differently in each place.
        spoken: dict[str, list[Pronunciation]] = {}
        for written, pronunciations in tokens:
            spoken[written] = list(dict.fromkeys(spoken.get(written, []) + pronunciations))
        graph = sequence_graph([token.written for token in tokens], spoken)
        return RecordingEngine(self.acoustics, graph, self._options, self._pool)

    def run(
        self, engine: Engine, listener: AlignmentListener, audio: AudioInput, rate: int | None = None
    ) -> Transcript:
        with open_input(audio, rate, self.acoustics.model.frontend) as source:
            transcript = run_stream(Stream(engine, source.rate, False, Endpointing(), listener), source)
            _check_progress(listener, total=len(engine.graph.states) - 2)
        words = tuple(within(word, transcript.audio_seconds) for word in listener.words)
        return dataclasses.replace(transcript, words=words)


def _check_progress(listener: AlignmentListener, total: int) -> None:
    words, window = listener.words, min(max(len(listener.words), _FEWEST_WORDS), _LOST_WORDS)
    running = np.cumsum([0, *(word.confidence for word in words)])
    lost = np.flatnonzero(running[window:] - running[:-window] < window * _LOST_CONFIDENCE)
    if listener.is_complete and not len(lost):
        return
    good = words[: lost[0]] if len(lost) else words
    reached = f", up to '{' '.join(word.word for word in good[-4:])}' at {good[-1].end:.2f} s" if good else ""
    raise LexitreeError(f"aligned only {len(good)} of {total} words{reached}; the text and the audio differ after that")
