"""Windows, checks and the choice of a language, on made-up frames."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lexitree.decoder import Word
from lexitree.decoder.output.punctuated import with_spoken_marks
from lexitree.decoder.second_pass.first_pass import Frames
from lexitree.decoder.second_pass.languages import LanguageChooser, language_code
from lexitree.decoder.second_pass.windows import FILE_PAUSE, WindowCutter
from lexitree.decoder.second_pass.word_times import in_input, lengthened

SILENCE, SOUND, SPEECH = range(3)
LONGEST = 1500
scenes = st.lists(
    st.tuples(st.integers(0, 2), st.sampled_from([20, 40, 140, 160, 700, 1490, 3100])), min_size=1, max_size=8
)


def frames_of(scene):
    kinds = np.repeat(*zip(*scene, strict=True))
    log_silence, nothing = np.where(kinds == SPEECH, -9.0, 0.0), np.zeros((len(kinds), 1))
    return kinds, Frames(np.arange(len(kinds)), nothing, nothing, log_silence, 1.0 * kinds, kinds != SILENCE)


def windows_of(frames, live=False, threshold=0.95, step=128):
    cutter = WindowCutter(LONGEST, 30 if live else FILE_PAUSE, live, threshold)
    found = [
        window for start in range(0, frames.count, step) for window in cutter.feed(frames.part(start, start + step))
    ]
    return found + list(cutter.feed(frames.part(0, 0), is_last=True))


@given(scenes, st.booleans(), st.sampled_from([0, 0.95]))
def test_all_speech_is_heard_once_and_in_order(scene, live, threshold):
    kinds, frames = frames_of(scene)
    windows = windows_of(frames, live, threshold, step=16 if live else 128)
    assert all(0 < window.frames.count <= LONGEST for window in windows)
    heard = [number for window in windows for number in window.frames.numbers.tolist()]
    assert heard == sorted(set(heard))
    trusted = {number for window in windows if window.is_speech for number in window.frames.numbers.tolist()}
    assert trusted >= set(np.flatnonzero(kinds == SPEECH).tolist())
    assert threshold or live or len(trusted) == len(kinds)


def test_speech_is_packed_without_its_silences_and_other_sound_stands_alone():
    scene = [
        (SILENCE, 900),
        (SPEECH, 300),
        (SILENCE, 3000),
        (SPEECH, 300),
        (SILENCE, 200),
        (SOUND, 500),
        (SILENCE, 400),
    ]
    packed, sound = windows_of(frames_of(scene)[1])
    assert packed.is_speech and packed.frames.count == 2 * (300 + 2 * 15)
    assert not sound.is_speech and sound.frames.is_sound.sum() == 500


def test_long_speech_is_cut_in_its_longest_pause():
    first, second = windows_of(
        frames_of([(SPEECH, 1000), (SILENCE, 5), (SPEECH, 200), (SILENCE, 30), (SPEECH, 900)])[1]
    )
    assert 1210 < first.frames.count == second.frames.numbers[0] < 1230


@given(st.lists(st.integers(0, 12), max_size=12).map(sorted))
def test_words_get_a_frame_each_and_stay_in_order(bounds):
    spans = lengthened(np.array(bounds[: len(bounds) // 2 * 2], np.int64).reshape(-1, 2), 12)
    assert all(0 <= start < stop <= 12 for start, stop in spans)
    assert all(a[1] <= b[0] for a, b in itertools.pairwise(spans))


def test_a_word_does_not_reach_over_a_silence_that_was_left_out():
    assert in_input(np.array([1, 5]), np.array([7, 8, 500, 501, 502, 503])) == (500, 503)


def test_a_systems_code_for_a_language_is_taken():
    assert [language_code(code, ["en", "he", "no"]) for code in ("nb_NO", "iw", "no")] == ["no", "he", "no"]


def test_the_main_language_outweighs_doubt_but_not_certainty():
    chooser = LanguageChooser(["en", "de", "nl"])

    def choose(chances, seconds):
        return chooser.choose(np.log(chances), 50 * seconds)

    assert choose([0.2, 0.1, 0.7], 1) == "en" and chooser.main is None
    assert choose([0.01, 0.98, 0.01], 10) == chooser.main == "de"
    assert choose([0.1, 0.1, 0.8], 2) == "de"
    assert choose([0.998, 0.001, 0.001], 10) == "en"


@pytest.mark.parametrize(
    ("heard", "before", "written"),
    [
        ("If it rains, comma, we will stay at home, period.", "", "If it rains, we will stay at home."),
        ("Are you there? Question mark. New line. yes, I am.", "", "Are you there?\n Yes, I am."),
        ("Dear Sam. Comma. Thanks for it.", "", "Dear Sam, thanks for it."),
        ("The trial period ends at 4.30, I think.", "", "The trial period ends at 4.30, I think."),
        ("Period.", "on Monday.", ""),
    ],
)
def test_spoken_marks_replace_the_models_own(heard, before, written):
    words = [Word(word, place, place + 1, 1.0) for place, word in enumerate(heard.split())]
    assert " ".join(word.word for word in with_spoken_marks(words, before)) == written
