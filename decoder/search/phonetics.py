"""The acoustic model's side of the network: distinct HMMs, and how a word's last phone fans out."""

from collections.abc import Sequence

import numpy as np

from ...common import cache
from ...common.arrays import IMPOSSIBLE, Array, offsets, round_up
from ...models.phones import END, SINGLE, PhoneSet
from .layout import ENTRY, LEAVE, SKIP, STAY, STEP
from .options import Timing

# Groups of followers beyond the pause and anything; they are chosen from the most used sets of right phones.
_EXTRA_GROUPS, _CANDIDATE_GROUPS = 16, 500
# The look-ahead takes followers by whole vectors, and an arc names one in a byte.
_FOLLOWERS_PER_VECTOR, _MOST_FOLLOWERS = 4, 256


def phonetic_tables(phones: PhoneSet, fillers: Sequence[int]) -> dict[str, Array]:
    """Tables named as in `Network`, and `row_of_hmm`: a row of `phones` for each distinct HMM."""

    def build() -> dict[str, Array]:
        signatures = np.column_stack([phones.base_of_row, phones.matrix, phones.senones])
        _, row_of_hmm, hmm_of_row = np.unique(signatures, axis=0, return_index=True, return_inverse=True)
        hmm_of = hmm_of_row[phones.row_in_context].astype(np.uint32)
        count = len(phones.names)
        # The right context after the phones is a pause, which sounds like silence.
        right_contexts = np.append(np.arange(count), phones.silence)
        fans: dict[tuple[tuple[int, int], ...], int] = {}
        exits: dict[tuple[int, tuple[int, ...]], int] = {}

        def exit_number(left: int, rights: Sequence[int]) -> int:
            return exits.setdefault((left, tuple(rights)), len(exits))

        def fan_number(base: int, hmms: list[int]) -> int:
            sharing: dict[int, list[int]] = {}
            for right, hmm in enumerate(hmms):
                sharing.setdefault(hmm, []).append(right)
            blades = tuple((hmm, exit_number(base, rights)) for hmm, rights in sharing.items())
            return fans.setdefault(blades, len(fans))

        filler_fans = [fan_number(phones.silence, [hmm_of_row[phone]] * (count + 1)) for phone in fillers]
        fan_of = [
            [[fan_number(base, by_right) for by_right in by_left] for base, by_left in enumerate(by_base)]
            for by_base in hmm_of[[END, SINGLE]][..., right_contexts].tolist()
        ]
        blades = np.array([blade for fan in fans for blade in fan], np.uint32)
        allows = np.zeros((len(exits), count + 1), bool)
        for number, (_, rights) in enumerate(exits):
            allows[number, list(rights)] = True
        return {
            "row_of_hmm": row_of_hmm,
            "hmm_of": hmm_of,
            "fan_of": np.array(fan_of, np.uint32),
            "filler_fans": np.array(filler_fans, np.uint32),
            "first_blade": offsets([len(fan) for fan in fans]),
            "blade_hmm": blades[:, 0],
            "blade_exit": blades[:, 1],
            "exit_left": np.array([left for left, _ in exits], np.uint8),
            "first_right": offsets(allows.sum(axis=1)),
            "rights": np.nonzero(allows)[1].astype(np.uint8),
            "exit_allows": allows,
            **_followers(allows, blades[:, 1], fillers),
        }

    return cache.cached(build, [phones.digest, tuple(fillers)])


def _followers(allows: Array, used_exits: Array, fillers: Sequence[int]) -> dict[str, Array]:
    """Groups of phones for the look-ahead, each chosen to narrow the most what the exits' followers hold."""
    count = allows.shape[1] - 1
    sets, set_of_exit = np.unique(allows, axis=0, return_inverse=True)
    uses = np.bincount(set_of_exit[used_exits], minlength=len(sets))
    followers = np.vstack([np.eye(count + 1, dtype=bool), np.ones(count + 1, bool)])

    def widths(groups: Array) -> Array:
        """[sets, groups]: the log of a group's size, or infinity where it does not hold the set."""
        holds = sets.astype(np.float32) @ ~groups.T == 0
        return np.where(holds, np.log(groups.sum(axis=1)), np.inf)

    candidates = sets[np.argsort(-uses * (sets.sum(axis=1) > 1), kind="stable")[:_CANDIDATE_GROUPS]]
    offered = widths(candidates)
    while len(followers) < min(round_up(count + 2 + _EXTRA_GROUPS, _FOLLOWERS_PER_VECTOR), _MOST_FOLLOWERS):
        narrowest = widths(followers).min(axis=1, keepdims=True)
        followers = np.vstack([followers, candidates[np.argmin(uses @ np.minimum(offered, narrowest))]])
    members = list(map(np.flatnonzero, followers))
    members[count] = np.array(fillers)
    return {
        "exit_follower": widths(followers).argmin(axis=1)[set_of_exit].astype(np.uint16),
        "first_member": offsets(list(map(len, members))),
        "members": np.concatenate(members).astype(np.uint8),
    }


def transition_lanes(probabilities: Array, lanes: int, timing: Timing) -> Array:
    """[matrices, move, lane]: the log probability of each kind of move into a lane, and of leaving from it."""
    matrices, states, _ = probabilities.shape
    # Rows and columns: the entry, the states, the exit.
    moves = np.zeros((matrices, states + 2, states + 2))
    moves[:, 1:-1, 1:] = probabilities
    moves[:, ENTRY, 1] = moves[:, -1, -1] = 1
    moves = np.linalg.matrix_power(moves, timing.frame_step)
    logs = np.where(moves > 0, timing.transition_weight * np.log(np.maximum(moves, 1e-300)), IMPOSSIBLE)
    table = np.full((matrices, 4, lanes), IMPOSSIBLE)
    for state in range(1, states + 1):
        table[:, STAY, state] = logs[:, state, state]
        table[:, STEP, state] = logs[:, state - 1, state]
        if state >= 2:
            table[:, SKIP, state] = logs[:, state - 2, state]
        table[:, LEAVE, state] = logs[:, state, -1] + timing.phone_bonus
    return table
