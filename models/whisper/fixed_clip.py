"""The clip whose padding stands for that of every other.

It is synthetic, so it leans to no language. After silence alone, the padding would make speech seem less likely.
"""

import numpy as np

from ...common.arrays import Array
from ...frontend.features.whisper_mels import log_mel_spectra
from ..pretrained.rounding import probes
from .encoder import levelled


def spectra(bands: int) -> Array:
    """One second, so that the sound lies in the first chunk, which every window computes for itself."""
    return levelled(log_mel_spectra(np.concatenate(probes()[:2]), bands))
