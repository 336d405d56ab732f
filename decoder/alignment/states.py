"""The HMM state of every frame, by a Viterbi pass along a chain. It scores only the few states within its beam."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import IMPOSSIBLE, LEAST_POSSIBLE, Array, frozen, single
from ...common.kernels.decorators import inline, kernel
from ...frontend.voice.normalisation import Features
from ...models.estimation.densities import Densities, fill_likelihoods, log_mixtures, new_likelihoods
from ...models.network.senones import NO_ROWS, SenoneRows, score_senone
from ..acoustics.gaussians import SPEECH_IN_SILENCE
from .chains import Chain

UNALIGNED = -1
_BEAM = single(60)


class StateAlignment(NamedTuple):
    """By frame; UNALIGNED outside the chain."""

    senone: Array
    phone_number: Array


class Handicap(NamedTuple):
    """In each frame, one senone loses `cost`."""

    senones: Array
    cost: float


class StateModels(NamedTuple):
    gaussians: Densities
    # With any rows, the features must hold that network's embeddings.
    network: SenoneRows = NO_ROWS


class _Trellis(NamedTuple):
    # By frame, and for one more in which the chain is left: the states that the phones' times allow.
    lowest: Array
    above: Array
    came_by: Array  # [frames + 1, state less the lowest]: how many states back the best path was
    totals: Array  # [states + 1]


class _Sound(NamedTuple):
    values: Array
    silent: Array
    embeddings: Array
    handicap: Handicap


def align_states(
    models: StateModels, chain: Chain, features: Features, handicap: Handicap | None = None
) -> StateAlignment:
    assert features.embeddings.shape[1] >= models.network.codes.shape[1]
    handicap = handicap or Handicap(np.full(len(features.silent), UNALIGNED), 0.0)
    state, per_phone = np.full(len(features.silent), UNALIGNED), chain.moves.shape[1] - 1
    if len(chain.phones) and chain.earliest[0] < chain.deadline[0]:
        own = slice(chain.earliest[0], chain.deadline[-1])
        frames = np.arange(own.start, own.stop + 1)
        lowest, above = (np.searchsorted(a, frames, "right") * per_phone for a in (chain.deadline, chain.earliest))
        above[-1] += 1
        came_by = np.empty((len(frames), (above - lowest).max()), np.uint8)
        came_by[-1] = 0
        trellis = _Trellis(lowest, above, came_by, np.full(len(chain.senones) + 1, IMPOSSIBLE))
        sound = _Sound(
            values=frozen(features.values[own], np.float32),
            silent=frozen(features.silent[own]),
            embeddings=frozen(features.embeddings[own], np.float32),
            handicap=Handicap(frozen(handicap.senones[own], np.int64), single(handicap.cost)),
        )
        tables = frozen(chain.senones), frozen(chain.moves), frozen(chain.is_silence)
        _viterbi(models, *tables, sound, trellis, new_likelihoods(models.gaussians), state[own])
    return StateAlignment(np.append(chain.senones, UNALIGNED)[state], state // per_phone)


@inline
def _step(moves: Array, trellis: _Trellis, frame: int, low: int, high: int) -> tuple[int, int]:
    """Move the paths in the states from `low` to `high` on into `frame`. Returns the states that then hold any."""
    totals, reach, best = trellis.totals, moves.shape[1] - 1, IMPOSSIBLE
    first, stop = max(low, trellis.lowest[frame]), min(high + reach, trellis.above[frame])
    for state in range(stop - 1, first - 1, -1):
        total, came_by = IMPOSSIBLE, 0
        for source in range(max(low, state - reach), min(high, state + 1)):
            if totals[source] + moves[source, state - source] > total:
                total, came_by = totals[source] + moves[source, state - source], state - source
        totals[state], trellis.came_by[frame, state - trellis.lowest[frame]] = total, came_by
        best = max(best, total)
    low, high = stop, first
    for state in range(first, stop):
        if totals[state] >= max(best - _BEAM, LEAST_POSSIBLE):
            totals[state], low, high = totals[state] - best, min(low, state), state + 1
        else:
            totals[state] = IMPOSSIBLE
    return low, high


@kernel
def _viterbi(
    models: StateModels,
    senones: Array,
    moves: Array,
    is_silence: Array,
    sound: _Sound,
    trellis: _Trellis,
    likelihoods: Array,
    path: Array,
) -> None:
    densities, totals, low, high = models.gaussians, trellis.totals, 0, 1
    totals[0] = 0
    for frame in range(len(path)):
        codebook, log_scale = UNALIGNED, single(0)
        for state in range(low, high):
            senone = senones[state]
            if totals[state] < LEAST_POSSIBLE:
                continue
            if len(models.network.codes):
                totals[state] += score_senone(models.network, senone, sound.embeddings[frame])
            if sound.silent[frame]:
                totals[state] += 0 if is_silence[state // (moves.shape[1] - 1)] else SPEECH_IN_SILENCE
            else:
                if densities.codebook_of[senone] != codebook:
                    codebook = densities.codebook_of[senone]
                    log_scale = fill_likelihoods(densities, codebook, sound.values[frame], likelihoods)
                totals[state] += log_scale - sound.handicap.cost * (senone == sound.handicap.senones[frame])
                totals[state] += log_mixtures(densities, senone, likelihoods)
        low, high = _step(moves, trellis, frame + 1, low, high)
        if low >= high:
            return
    state = len(senones)
    # No path has come to the end, so there is none to trace back.
    if not trellis.came_by[len(path), state - trellis.lowest[len(path)]]:
        return
    for frame in range(len(path), 0, -1):
        state -= trellis.came_by[frame, state - trellis.lowest[frame]]
        path[frame - 1] = state
