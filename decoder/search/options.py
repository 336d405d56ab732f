"""The search's settings. Scores and beams are in natural-log units."""

from dataclasses import dataclass
from typing import NamedTuple

from ...common.options import Options, option

MAX_LOOKAHEAD_FRAMES = 15


class Timing(NamedTuple):
    """The options that the HMMs' transitions depend on."""

    frame_step: int
    transition_weight: float
    phone_bonus: float


@dataclass(frozen=True, kw_only=True)
class SearchOptions(Options):
    lm_weight: float = option(7.7, "Weight of the language model or grammar in the search.", 0, 100)
    word_penalty: float = option(-9.5, "Added for each word.", -100, 100)
    silence_penalty: float = option(-3.0, "Added for each pause.", -1000, 0)
    noise_penalty: float = option(-30.0, "Added for each noise filler, or word that is spelt out.", -1000, 0)
    letter_penalty: float = option(-1.0, "Added for each letter of a word that is spelt out.", -100, 0)
    transition_weight: float = option(2.0, "Weight of the HMMs' transitions, which model how long phones last.", 0, 10)
    phone_bonus: float = option(1.5, "Added for each phone.", -20, 20)
    network_weight: float = option(1.0, "Weight of the small network's scores.", 0, 10)
    gaussian_weight: float = option(1.0, "Weight of the Gaussians beside the network; 0 leaves them out.", 0, 10)
    speech_threshold: float = option(0.95, "Hear only what is this likely to be speech; 0 hears all.", 0, 0.99)

    beam: float = option(77.0, "Keep HMMs this close to the best.", 1, 1e9)
    phone_beam: float = option(74.0, "Enter a phone only this close to the best.", 1, 1e9)
    word_beam: float = option(56.0, "Name or end a word only this close to the best.", 1, 1e9)
    exit_beam: float = option(14.0, "Leave an HMM only when that is this close to its best way on.", 1, 1e9)
    min_hmms: int = option(800, "With fewer HMMs than this, the beams widen, by 60 % at most.", 0, 1_000_000)
    max_hmms: int = option(3000, "Most HMMs to keep in a frame.", 10, 1_000_000)
    max_words: int = option(0, "Most different words to end in a frame; 0 for no limit.", 0, 100_000)

    lookahead_frames: int = option(10, "Scored frames of acoustic look-ahead, at least.", 0, MAX_LOOKAHEAD_FRAMES)
    lookahead_weight: float = option(1.0, "Weight of the acoustic look-ahead in pruning.", 0, 2)
    first_phone_share: float = option(0.68, "Share of the LM look-ahead charged at a word's first phone.", 0, 1)
    last_phone_share: float = option(0.5, "Share of the next word's LM look-ahead charged at the last phone.", 0, 1)
    frame_step: int = option(1, "2 scores and searches only every second frame.", 1, 2)
    cache_arcs: int = option(524288, "Expanded arcs to keep, at 32 bytes each. Affects only speed.", 64, 1 << 26)

    lattice_beam: float = option(70.0, "Keep lattice paths this close to the best.", 0, 200)
    rescore_weight: float = option(8.5, "Weight of the language model on the lattice.", 0, 100)
    rescore_penalty: float = option(-9.0, "Added for each word on the lattice.", -100, 100)
    variant_penalty: float = option(-8.0, "Added on the lattice, times the log of a word's pronunciations.", -100, 0)
    rescore_share: float = option(0.6, "Share of the --rescore model in lattice LM scores; 1 replaces them.", 0, 1)
    posterior_scale: float = option(0.11, "Scales path scores before they become posteriors.", 0.001, 1)
    misfit_per_frame: float = option(4.0, "How far a word may trail the best free phone state, for each frame.", 0, 100)
    misfit_limit: float = option(65.0, "With --reject: how much further an utterance's words may trail in all.", 0, 1e6)
    minimum_risk: bool = option(True, "Choose words by their posteriors, not by the best path.")

    @property
    def timing(self) -> Timing:
        return Timing(self.frame_step, self.transition_weight, self.phone_bonus)
