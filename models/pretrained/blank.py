"""Which label is a CTC model's blank. Its files often name the wrong one, so the model itself is asked."""

import re

import numpy as np

from ...common.errors import LexitreeError
from .model import PretrainedModel

_MAY_BE_BLANK = re.compile(r"(?!.unk)(<.*>|\[.*\]|[_*~^ε∅-]?)", re.IGNORECASE)
_FRAMES, _HISS = 50, 1e-4


def emitted_blank(model: PretrainedModel) -> int:
    """The marker that takes most of the probability in silence; if none does, the blank that the files name."""
    markers = [n for n, label in enumerate(model.labels) if _MAY_BE_BLANK.fullmatch(label) and n != model.separator]
    if set(markers) <= {model.blank}:
        return model.blank
    hiss = np.random.default_rng(0).normal(0, _HISS, _FRAMES * model.stride)
    try:
        frames = np.concatenate([model.log_probabilities(samples) for samples in (0 * hiss, hiss)])
    except LexitreeError:
        # Damaged weights are reported when the model is used.
        return model.blank
    shares = np.exp(frames[:, markers]).sum(axis=0) / max(len(frames), 1)
    return markers[int(shares.argmax())] if shares.max() > 0.5 else model.blank
