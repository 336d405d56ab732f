import numpy as np
import pytest
from lexitree.common.arrays import frozen
from lexitree.decoder.acoustics.gaussians import SPEECH_IN_SILENCE
from lexitree.decoder.alignment.chains import Chain
from lexitree.decoder.alignment.states import UNALIGNED, Handicap, StateModels, align_states
from lexitree.frontend.voice.normalisation import Features
from lexitree.models.estimation.densities import densities_of
from lexitree.models.network.senones import SenoneRows
from support import TYINGS, plain_scores, random_features, random_model

PHONES, FRAMES = 7, 60


def random_chain(random, states, first, stop):
    moves = np.log(random.uniform(0.1, 1, (PHONES, states, states + 1)))
    moves[:, np.arange(states)[:, None] + np.arange(states + 1) > states] = -1e30
    bounds = np.linspace(first, stop, PHONES + 1).astype(int)
    return Chain(
        senones=random.integers(45, size=PHONES * states),
        moves=moves.reshape(-1, states + 1).astype(np.float32),
        phones=np.zeros(PHONES, int),
        spans=np.arange(PHONES),
        is_silence=random.random(PHONES) < 0.3,
        earliest=np.maximum(bounds[:-1] - 3, first),
        deadline=np.minimum(bounds[1:] + 3, stop),
    )


def plain_path(chain, scores):
    """`scores` are by frame and state."""
    count, reach = chain.moves.shape
    earliest, deadline = (np.repeat(frames, reach - 1) for frames in (chain.earliest, chain.deadline))
    paths = {0: (0.0, [])}
    for frame in range(earliest[0], deadline[-1]):
        onward = {}
        for state, (total, path) in paths.items():
            for step in range(reach if state < count and earliest[state] <= frame < deadline[state] else 0):
                offer = total + scores[frame, state] + chain.moves[state, step], [*path, state]
                onward[state + step] = max(offer, onward.get(state + step, offer))
        paths = onward
    return np.array(paths[count][1])


@pytest.mark.parametrize("tying", TYINGS)
@pytest.mark.parametrize("seed", range(4))
def test_the_path_is_the_plain_viterbi_one(tying, seed):
    random, model = np.random.default_rng(seed), random_model(tying, seed, size=[10, 32][seed % 2])
    states = [3, 5][seed // 2]
    chain, silent = random_chain(random, states, 4, FRAMES - 5), random.random(FRAMES) < 0.15
    features = Features(random_features(model, FRAMES, seed) / 2, silent, random.normal(size=(FRAMES, 32)))
    handicap = Handicap(random.choice(chain.senones, FRAMES), 3.0 * (seed % 2))

    scores = plain_scores(model.mixtures, features.values)[:, chain.senones]
    scores -= handicap.cost * (handicap.senones[:, None] == chain.senones)
    scores[silent] = np.where(np.repeat(chain.is_silence, states), 0, SPEECH_IN_SILENCE)
    models = StateModels(densities_of(model.mixtures))
    if seed in (1, 2):
        codes, (scales, biases) = random.integers(-127, 128, (45, 32), np.int8), random.random((2, 45), np.float32)
        models = models._replace(network=SenoneRows(*map(frozen, (codes, scales / 200, biases))))
        scores += (features.embeddings @ codes.T * scales / 200 + biases)[:, chain.senones]
    path, found = plain_path(chain, scores), align_states(models, chain, features, handicap)
    assert found.senone.tolist() == [UNALIGNED] * 4 + chain.senones[path].tolist() + [UNALIGNED] * 5
    assert found.phone_number[4:-5].tolist() == (path // states).tolist()


def test_more_phones_than_frames_are_left_unaligned():
    model, chain = random_model(), random_chain(np.random.default_rng(0), 3, 0, PHONES - 1)
    features = Features(random_features(model, 9), np.zeros(9, bool), np.zeros((9, 0)))
    assert set(align_states(StateModels(densities_of(model.mixtures)), chain, features).senone) == {UNALIGNED}
