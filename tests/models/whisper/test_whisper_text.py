"""Tokens, words and their times."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from lexitree.models.whisper.timing import token_starts
from lexitree.models.whisper.words import split_words


@pytest.fixture(scope="module")
def reference(whisper_model):
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    name, revision = whisper_model.name.removeprefix("hf:").split("@")
    return Tokenizer.from_file(hf_hub_download(name, "tokenizer.json", revision=revision))


@given(st.text(st.characters(exclude_categories=["Cs"])))
@example(" Zoë's ﬁrst 2½ km\n中文 🙂")
def test_tokens_are_those_of_the_models_own_tokenizer(whisper_model, reference, text):
    tokens = whisper_model.tokenizer.encode(text)
    assert tokens == reference.encode(text, add_special_tokens=False).ids
    assert whisper_model.tokenizer.decode(tokens) == text


def test_a_prompt_cannot_hold_special_tokens(whisper_model):
    assert max(whisper_model.tokenizer.encode("<|endoftext|><|de|>")) < whisper_model.tokenizer.specials.end


@pytest.mark.parametrize(
    ("language", "words"),
    [
        ("en", ' Well,| it\'s| $4.50| or| 3%| - "so"| Dr.| No-one| said.'),
        ("fr", " « Ça| va ? »| demande-t-il !"),
        ("es", " ¿Qué| tal?"),
        ("ja", "その|荷物は|私が|持ちましょう。|コーヒーを|2020年に"),
        ("zh", "我们|今天|去|「中国」,|好|吗?"),
        ("ko", " 오늘| 날씨가| 좋습니다."),
    ],
)
def test_words(whisper_model, language, words):
    tokenizer = whisper_model.tokenizer
    pieces = tokenizer.pieces(tokenizer.encode(words.replace("|", "")))
    found = split_words(pieces, language)
    assert "|".join(" " * word.is_after_space + word.text for word in found) == words
    assert all(a.first < a.spoken_stop <= a.stop <= b.first for a, b in itertools.pairwise(found))


@given(st.integers(1, 4), st.integers(1, 6), st.integers(0, 99))
def test_token_starts_are_the_best_of_all_monotonic_paths(tokens, frames, seed):
    attention = np.random.default_rng(seed).random((tokens, frames), np.float32)
    shares = attention / np.linalg.norm(attention, axis=0)

    def gathered(starts):
        return sum(row[a:b].sum() for row, (a, b) in zip(shares, itertools.pairwise([*starts, frames]), strict=True))

    paths = [(0, *later) for later in itertools.combinations_with_replacement(range(frames + 1), tokens - 1)]
    found = tuple(token_starts(attention))
    assert found in paths and gathered(found) == pytest.approx(max(map(gathered, paths)), abs=1e-5)
