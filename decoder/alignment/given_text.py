"""What the searches for a given text share. They only find the words; `states` gives the exact times."""

import numpy as np

from ...common.arrays import Array
from ..engine import Engine
from ..presets import PLAIN_TIMING
from ..results import Word
from ..streaming.segmenter import SearchSegment

# With the words given there is nothing to weigh but pauses, and nothing to keep but the best path.
SEARCH = {"word_penalty": 0.0, "lattice_beam": 0.0, "last_phone_share": 1.0, "max_hmms": 1000, "cache_arcs": 1 << 14}
SEARCH |= {"frame_step": 2, "minimum_risk": False, "lookahead_frames": 0, "lookahead_weight": 0.0, **PLAIN_TIMING}


def fitted_words(engine: Engine, segment: SearchSegment) -> dict[int, Word]:
    """By their places among the spans.

    Posteriors are all one when the words are given, so confidence is how well the sound fits: a half at the allowance.
    """
    spans = segment.spans
    fit: Array = spans["acoustic"].astype(float) / np.maximum(spans["stop"] - spans["start"], 1)
    return segment.words(engine, 0.5 + 0.5 * np.tanh(2 * (fit / engine.options.misfit_per_frame + 1)))
