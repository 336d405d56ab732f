import itertools

import numpy as np
import pytest
from lexitree.frontend.features.cepstra import blank_frames
from lexitree.frontend.features.settings import FrontendSettings
from lexitree.frontend.voice.changes import _CONVINCING_SECONDS, _join_alike, voice_changes
from lexitree.frontend.voice.normalisation import BatchNormaliser, RunningNormaliser, joined_features

SETTINGS, TURN, PAUSE = FrontendSettings(), 800, 40


def turns(offsets):
    """Noise about each offset in turn, with a pause at both ends."""
    random, frames = np.random.default_rng(0), blank_frames(TURN * len(offsets), 52)
    frames.values[:] = random.normal(size=frames.values.shape)
    frames.values[:, :13] += np.repeat(offsets, TURN)[:, None]
    frames.loudness[:] = 4 * random.random(len(frames.loudness))
    frames.spoken[:] = np.tile(np.pad(np.ones(TURN - 2 * PAUSE, bool), PAUSE), len(offsets))
    return frames


def test_a_change_is_found_in_its_pause_and_a_pause_alone_is_none():
    assert voice_changes(SETTINGS, turns([0, 0, 2, -1, -1]), 5 * TURN) == [2 * TURN, 3 * TURN]


@pytest.mark.parametrize("frames", [blank_frames(0, 52), blank_frames(900, 52)])
def test_nothing_and_sameness_have_no_changes(frames):
    assert voice_changes(SETTINGS, frames, 900) == []


@pytest.mark.parametrize("seed", range(5))
def test_pieces_are_joined_as_by_a_plain_loop(seed):
    random = np.random.default_rng(seed)
    starts, means, seconds = np.arange(30), random.normal(0, 0.5, (30, 13)), random.uniform(0.8, 3, 30)
    groups = [[piece] for piece in starts]

    def difference(pair):
        a, b = (np.average(means[group], 0, seconds[group]) for group in pair)
        return min(1 / sum(1 / seconds[group].sum() for group in pair), _CONVINCING_SECONDS / 2) * np.sum((a - b) ** 2)

    while len(groups) > 1 and min(differences := list(map(difference, itertools.pairwise(groups)))) <= 2 * seed + 3:
        groups[np.argmin(differences)] += groups.pop(np.argmin(differences) + 1)
    assert starts[: _join_alike(starts, means, seconds, 2.0 * seed + 3)].tolist() == [group[0] for group in groups]


def test_each_voice_of_a_long_file_gets_its_own_mean():
    frames, normaliser = turns([0, 3, -2, 2, 0, 4, 1, -3, 0]), BatchNormaliser(SETTINGS)
    features = joined_features(normaliser.feed(frames) + normaliser.finish())
    assert np.abs(features.values[:, :13].reshape(9, -1).mean(axis=1)).max() < 0.1


def test_live_a_new_voice_leaves_the_last_one_its_mean():
    frames, normaliser = turns([0, 3]), RunningNormaliser(SETTINGS)
    for first in range(0, 2 * TURN, 8):
        normaliser.observe(frames.part(first, first + 8))
    assert normaliser.evidence <= TURN
    assert np.abs(normaliser.apply(frames).values[:, :13].reshape(2, -1).mean(axis=1)).max() < 0.3
