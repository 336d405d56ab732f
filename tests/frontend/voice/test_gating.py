import itertools

import numpy as np
import pytest
from lexitree.frontend.features.cepstra import blank_frames, joined
from lexitree.frontend.voice.gating import Gate, Margins


def plainly_heard(is_speech, margins):
    spoken, count = np.flatnonzero(is_speech), len(is_speech)
    heard = np.zeros(count, bool)
    for frame in range(count if len(spoken) else 0):
        previous = max(spoken[spoken <= frame], default=-1 - margins.after)
        coming = min(spoken[spoken > frame], default=count)
        is_near = frame - previous <= margins.after or (coming < count and coming - frame <= margins.before)
        heard[frame] = is_near or coming - previous <= margins.shortest
    return heard


@pytest.mark.parametrize("seed", range(40))
def test_the_gate_equals_a_plain_reference_however_late_the_verdicts_come(seed):
    random = np.random.default_rng(seed)
    is_speech = np.repeat(random.random(12) < random.choice([0, 0.3, 0.6]), random.integers(1, 20, 12))
    margins, lag = Margins(*random.integers(6, size=2), random.choice([0, 18])), random.integers(10)
    frames = blank_frames(len(is_speech), 1)._replace(values=np.arange(len(is_speech))[:, None])
    gate, cuts = Gate(margins, frames.part(0, 0)), [0, *np.sort(random.integers(len(is_speech), size=15))]
    pieces = [
        gate(frames.part(a, b), is_speech[max(a - lag, 0) : max(b - lag, 0)], False)
        for a, b in itertools.pairwise(cuts)
    ]
    out = joined(*pieces, gate(frames.part(cuts[-1]), is_speech[max(cuts[-1] - lag, 0) :], True))
    assert np.array_equal(out.values, frames.values)
    assert np.array_equal(~out.silent, plainly_heard(is_speech, margins))


def test_speech_does_not_wait_for_its_verdicts():
    gate = Gate(Margins(2, 10, 0), blank_frames(0, 1))
    assert len(gate(blank_frames(28, 1), np.ones(20, bool), False).silent) == 28
