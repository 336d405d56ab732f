"""Which clips with no named speaker may be a development speaker's.

A contributor to Common Voice keeps one microphone and one room, so the spread of a clip's spectrum tells voices apart
well enough. The named clips show which of its directions matter (linear discriminant analysis).
"""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import soundfile
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

_WINDOW, _PERCENTILES = 1024, (10, 35, 60, 80, 95)
_BAND_EDGES = np.unique(np.geomspace(2, _WINDOW // 2, 100).astype(int))
_DIRECTIONS, _SHRINKAGE = 150, 0.02
# Together these find 96 % of the development speakers' named clips from their other ones, and bar a third of all.
_ALIKE, _ONE_SITTING = 0.5, 10


def _spectrum(clip: Path) -> np.ndarray:
    samples = soundfile.read(clip, dtype="float32", always_2d=True)[0].mean(axis=1)
    frames = sliding_window_view(samples, _WINDOW)[:: _WINDOW // 2] * np.hanning(_WINDOW).astype(np.float32)
    bands = np.add.reduceat(np.abs(fft.rfft(frames)) ** 2, _BAND_EDGES, axis=1)
    return np.percentile(np.log(bands + 1e-9), _PERCENTILES, axis=0).ravel()


def _voice_prints(clips: Sequence[Path], speakers: np.ndarray, examples: Collection[str]) -> np.ndarray:
    spectra = np.array([_spectrum(clip) for clip in clips])
    groups = [spectra[speakers == speaker] for speaker in sorted(examples)]
    means = np.array([group.mean(axis=0) for group in groups])
    within = np.cov(np.vstack([group - group.mean(axis=0) for group in groups]).T)
    within += _SHRINKAGE * within.diagonal().mean() * np.eye(len(within))
    prints = (spectra - means.mean(axis=0)) @ linalg.eigh(np.cov(means.T), within)[1][:, -_DIRECTIONS:]
    return prints / np.linalg.norm(prints, axis=1, keepdims=True)


def strangers(clips: Sequence[Path], speaker_of: Mapping[str, str], barred: Collection[str]) -> list[Path]:
    """The clips with no speaker that neither sound like a `barred` one nor were recorded just before or after one."""
    speakers = np.array([speaker_of.get(clip.stem, "") for clip in clips])
    prints = _voice_prints(clips, speakers, set(speakers) - {"", *barred})
    likeness = (prints @ prints[np.isin(speakers, list(barred))].T).max(axis=1)
    theirs = np.array([_number(name) for name, speaker in speaker_of.items() if speaker in barred])
    return [
        clip
        for clip, speaker, alike in zip(clips, speakers, likeness, strict=True)
        if not speaker and alike <= _ALIKE and np.abs(theirs - _number(clip.stem)).min() >= _ONE_SITTING
    ]


def _number(name: str) -> int:
    """Clips are numbered in the order of their recording."""
    return int(name.rpartition("_")[2])
