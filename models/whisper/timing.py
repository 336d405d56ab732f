"""When each token was said, from where the decoder looked while choosing it."""

import numpy as np

from ...common.arrays import Array


def token_starts(attention: Array) -> Array:
    """For [tokens, frames], the frame at which each token starts, on the monotonic path that gathers most attention.

    Each frame's attention is scaled to length one, so that no frame counts for more because all tokens look at it.
    """
    tokens, frames = attention.shape
    shares = attention / (np.sqrt(np.square(attention).sum(axis=0)) + np.float32(1e-9))
    gathered = np.zeros((tokens, frames + 1), np.float32)
    np.cumsum(shares, axis=1, out=gathered[:, 1:])
    # What a path has gained by handing over to each token at each frame, and the best such gain so far.
    gains = gathered[:-1] - gathered[1:]
    best = np.zeros(frames + 1, np.float32)
    for row in gains:
        row += best
        np.maximum.accumulate(row, out=best)
    starts = np.zeros(tokens + 1, np.int64)
    starts[-1] = frames
    for token in range(tokens - 1, 0, -1):
        starts[token] = gains[token - 1, : starts[token + 1] + 1].argmax()
    return starts[:-1]
