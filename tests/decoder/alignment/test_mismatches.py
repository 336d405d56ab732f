import itertools
import json

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from lexitree.decoder import Aligner, LexitreeError
from lexitree.decoder.acoustics.choice import SphinxModels
from lexitree.decoder.alignment.other_speech import OtherSpeech
from lexitree.decoder.alignment.punctuation import extents
from lexitree.decoder.alignment.text_graph import suffix_automaton
from lexitree.lm.words.spelling import Speller
from support import SENTENCE

UNSAID = "Six fish chase cheap juice past sixty sharp rocks."


@pytest.fixture(scope="module")
def aligner():
    return Aligner()


@pytest.fixture(scope="module")
def gaussian_aligner():
    return Aligner(network=False)


@pytest.fixture(scope="module")
def clips(quick):
    """The samples and the text of five sentences."""
    short = [u for u in quick if 4 < soundfile.info(u.audio.path).duration < 7][::3]
    return {c: (soundfile.read(u.audio.path, dtype="int16")[0], u.text) for c, u in zip("ABCxy", short, strict=False)}


def play(aligner, clips, audio, text):
    """The alignment, and for each sentence of the text its words' starts in its own clip, or NaN."""
    alignment = aligner.align(np.concatenate([clips[c][0] for c in audio]), " ".join(clips[c][1] for c in text))
    offsets = dict(zip(audio, np.cumsum([0, *(len(clips[c][0]) / 16000 for c in audio)]), strict=False))
    starts = iter(word.start if word.spoken else np.nan for word in alignment.words)
    return alignment, {c: np.array([next(starts) for _ in clips[c][1].split()]) - offsets.get(c, 0) for c in text}


def check_scene(aligner, clips, audio, text):
    both = [c for c in audio if c in text]
    (alignment, found), (plain, expected) = play(aligner, clips, audio, text), play(aligner, clips, both, both)
    assert not plain.passed_over
    assert np.mean(np.concatenate([np.abs(found[c] - expected[c]) for c in both]) < 0.101) >= 0.9
    assert all(np.isnan(found[c]).mean() >= 0.9 for c in text if c not in audio)
    extra = sum(len(clips[c][0]) for c in audio if c not in text) / 16000
    assert sum(end - start for start, end in alignment.passed_over) == pytest.approx(extra, rel=0.3)
    assert all(a.start <= a.end <= b.start for a, b in itertools.pairwise(alignment.words))


@pytest.mark.parametrize(
    "scene", ["xA A", "AxB AB", "ABx AB", "AB xAB", "AB AxyB", "AB ABx", "AxB AyB", "xAByC ABC", "xyxyxyxyA A"]
)
def test_a_scene(aligner, gaussian_aligner, clips, scene):
    check_scene(aligner, clips, *scene.split())
    check_scene(gaussian_aligner, clips, *scene.split())


@pytest.mark.parametrize("arguments", [{"network": False}, {"preset": "best"}], ids=["gaussians", "pretrained"])
def test_the_other_levels(arguments, clips):
    aligner = Aligner(**arguments)
    check_scene(aligner, clips, "xAB", "AyB")
    with pytest.raises(LexitreeError, match="not in the audio"):
        aligner.align(clips["A"][0], "hello world")


def test_a_text_that_is_not_in_the_audio(aligner, clips):
    for (samples, _), (_, other) in itertools.pairwise(clips.values()):
        for text in (other, "hello world"):
            with pytest.raises(LexitreeError, match="not in the audio"):
                aligner.align(samples, text)


def test_one_sentence_of_a_long_text(aligner, clips, quick):
    before = " ".join(u.text for u in quick[: [u.text for u in quick].index(clips["C"][1])]).split()
    words = aligner.align(clips["C"][0], " ".join(u.text for u in quick)).words
    spoken = [place - len(before) for place, word in enumerate(words) if word.spoken]
    assert spoken == list(range(len(clips["C"][1].split())))


def test_a_sentence_said_twice_counts_once(aligner, samples):
    alignment = aligner.align(np.tile(samples, 2), SENTENCE)
    assert all(word.spoken for word in alignment.words)
    assert len(alignment.passed_over) == 1
    assert alignment.words[-1].end - alignment.words[0].start < len(samples) / 16000


def test_unspoken_words_are_marked_in_json_and_left_out_elsewhere(cli, sample):
    run = cli("align", sample, f"{UNSAID} {SENTENCE}")
    words = json.loads(run.out)["words"]
    assert [word["spoken"] for word in words] == [False] * 9 + [True] * 9
    assert words[8]["written"] == "rocks."
    assert "9 of the text's 18 words were not spoken: 'Six fish chase cheap ...'" in run.err
    for kind in ("ctm", "textgrid", "srt"):
        written = cli("align", sample, f"{UNSAID} {SENTENCE}", "--format", kind).out
        assert "weather" in written and "fish" not in written


def test_the_score_of_other_speech_matches_a_plain_one():
    acoustics = SphinxModels("en-us", False, {}, warp=False).gaussians
    layout, phones = acoustics.layout, acoustics.phones
    rows = np.random.default_rng(0).integers(-3000, 0, (50, layout.width)).astype(layout.row_type)
    states = rows[:, layout.columns[phones.senones[: len(phones.names)]]].astype(float)
    best = states.max(axis=(1, 2))
    expected = np.maximum(0.6 * best + 0.4 * states.mean(axis=(1, 2)), states[:, phones.silence].max(axis=1))
    other = OtherSpeech(acoustics, 0.4)
    wider = np.zeros((len(rows), other.acoustics.layout.width), layout.row_type)
    misfits = other.widen(rows, wider)
    np.testing.assert_array_equal(wider[:, : layout.width], rows)
    # Rows hold whole numbers.
    assert np.all(np.abs(wider[:, layout.width] - expected) < 1.01)
    np.testing.assert_allclose(misfits, (expected - best) * layout.unit, atol=0.01)


@given(st.lists(st.integers(0, 2), min_size=1, max_size=12))
def test_the_automaton_spells_just_the_parts_of_its_text(text):
    moves, endings = suffix_automaton(text)

    def spelt(state, words):
        yield words, state in endings
        for word, target in moves[state].items():
            yield from spelt(target, (*words, word))

    parts = {tuple(text[a:b]) for a, b in itertools.combinations(range(len(text) + 1), 2)}
    assert dict(spelt(0, ())) == {(): False} | {part: part == tuple(text[-len(part) :]) for part in parts}
    assert len(moves) <= 2 * len(text)


@given(st.lists(st.sampled_from([*"ab ,\n—(“’-.", "$5", " 12 ", "it’s", "<s>"]), max_size=14).map("".join))
def test_words_share_out_all_the_punctuation(text):
    text += " end"
    try:
        words = [token.written for token in Speller("abcdefghijklmnopqrstuvwxyz'").read(text)]
    except LexitreeError:
        return
    written = [text[start:stop] for start, stop in extents(text, words)]
    assert "".join("".join(written).split()) == "".join(text.split())
    assert all(w.replace("’", "'") in whole.replace("’", "'") for w, whole in zip(words, written, strict=True))
