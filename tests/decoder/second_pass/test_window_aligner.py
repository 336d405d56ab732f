"""The aligner's kernel, against trying every path."""

import functools

import numpy as np
import pytest
from lexitree.common.arrays import frozen
from lexitree.decoder.second_pass import aligner
from lexitree.decoder.second_pass.first_pass import Frames
from lexitree.models.network.senones import SenoneRows
from support import random_phones

WORDS = {"ab": [b"\0\1"], "c": [b"\2", b"\1\2"], "unlisted": []}


def plain_alignment(text, scores, between_words):
    """`scores` is [frames, senones + 1], whose last is that of an unknown word. Gives the best spans."""
    frames = len(scores)

    @functools.cache
    def through(variant, state, frame, stop):
        """From just after `state` took the frame before this one."""
        senones = text.senones[text.first_state[variant] : text.first_state[variant + 1]]
        if frame == stop:
            return aligner._HURRY * (len(senones) - 1 - state) if state >= len(senones) - 2 else -np.inf
        return max(
            aligner._HURRY * (later - state == 2)
            + scores[frame, senones[later]].max()
            + through(variant, later, frame + 1, stop)
            for later in range(max(state, 0), min(state + 3, len(senones)))
        )

    @functools.cache
    def best(word, frame):
        if word == len(text.rough):
            return between_words[frame:].sum(), ()
        variants, choices = range(*text.first_variant[word : word + 2]), []
        for start in range(frame, frames + 1):
            for stop in range(start, frames + 1):
                skipped = aligner._SKIP - aligner._STRAYING * abs(start - text.rough[word, 0])
                own = max(through(variant, -1, start, stop) for variant in variants) if stop > start else skipped
                rest, spans = best(word + 1, stop)
                choices.append((between_words[frame:start].sum() + own + rest, ((start, stop), *spans)))
        return max(choices)

    return best(0, 0)[1]


@pytest.mark.parametrize("seed", range(8))
def test_words_take_the_best_path(seed):
    random, count = np.random.default_rng(seed), 7 + seed
    phones, codes = random_phones(random), frozen(random.integers(-99, 99, (40, 16)), np.int8)
    rows = SenoneRows(codes, frozen(np.full(40, 0.02), np.float32), frozen(random.normal(size=40), np.float32))
    embeddings, log_silence = random.normal(size=(count, 16)).astype(np.float32), random.uniform(-9, -3, count)
    align = aligner.WindowAligner(rows, phones, None)
    align._pronunciations = WORDS.get
    words, rough = list(random.permutation(list(WORDS))), np.array([[0, 3], [3, 5], [5, count]])
    placed = align(words, rough, Frames(np.arange(count), None, embeddings, log_silence, None, None))

    scores, log_speech = embeddings @ codes.T * rows.scales + rows.biases, np.log1p(-np.exp(log_silence))
    between_words = np.maximum(
        scores[:, phones.senones[phones.silence]].max(axis=1), log_speech + aligner._OTHER_SPEECH
    )
    text = align._text_of([WORDS[word] for word in words], rough)
    wanted = plain_alignment(text, np.column_stack([scores, log_speech + aligner._UNKNOWN_WORD]), between_words)
    assert tuple(zip(placed.starts, placed.stops, strict=True)) == wanted
    assert np.isnan(placed.fits).tolist() == [word == "unlisted" for word in words]
