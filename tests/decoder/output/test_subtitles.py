import itertools
import math
import subprocess

import numpy as np
import pysubs2
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lexitree.decoder import ConfigError, Final, LexitreeError, Word
from lexitree.decoder.output.formats import Formatter
from lexitree.decoder.output.subtitles import subtitle_file
from lexitree.decoder.results import AlignedWord
from support import SENTENCE


def timed(text, seconds=0.3):
    """A | is a pause of 0.4 s."""
    words, now = [], 0.0
    for word in text.split():
        if word != "|":
            words.append(Word(word, now, now + seconds, 1.0))
        now += 0.4 if word == "|" else seconds
    return words


def read(content):
    return pysubs2.SSAFile.from_string(content)


@given(
    st.lists(st.tuples(st.text("ab,.", min_size=1, max_size=14), st.integers(1, 150), st.integers(0, 90)), min_size=1),
    st.sampled_from(["srt", "vtt"]),
    st.sampled_from(
        [{}, {"line_characters": 16, "cue_lines": 3, "cue_seconds": 2}, {"cue_lines": 1, "cue_pause": 0.2}]
    ),
)
def test_the_rules_always_hold(spoken, kind, changes):
    words, now = [], 0
    for text, length, pause in spoken * 4:
        words.append(Word(text, now / 100, (now + length) / 100, 1.0))
        now += length + pause
    rules = {"line_characters": 42, "cue_lines": 2, "cue_seconds": 7, "cue_pause": 0.7} | changes
    cues, remaining = read(subtitle_file(words, kind, **changes)), iter(words)
    for cue, following in itertools.zip_longest(cues, cues[1:]):
        lines, own = cue.plaintext.split("\n"), [next(remaining) for _ in cue.plaintext.split()]
        assert cue.plaintext.split() == [word.word for word in own]
        to_read = min(max(1000, 50 * len(cue.plaintext)), 1000 * rules["cue_seconds"])
        end = max(1000 * own[-1].end, min(cue.start + to_read, following.start if following else math.inf))
        assert (cue.start, cue.end) == (round(1000 * own[0].start), round(end))
        assert len(lines) <= rules["cue_lines"] and max(map(len, lines)) <= rules["line_characters"]
        assert cue.duration <= 1000 * rules["cue_seconds"]
        assert all(b.start - a.end <= rules["cue_pause"] for a, b in itertools.pairwise(own))
    assert next(remaining, None) is None


def test_cues_end_at_pauses_and_marks():
    first, second = "we walked along the river for most of the day", "and came home long after the sun had gone down"
    for text in (f"{first} | {second}", f"{first}. {second}", f"{first}, {second}"):
        assert [len(cue.plaintext.split()) for cue in read(subtitle_file(timed(text)))] == [10, 10]
    (cue,) = read(subtitle_file(timed("When the rain had stopped at last, we went out to see it")))
    assert cue.plaintext == "When the rain had stopped at last,\nwe went out to see it"


def test_extreme_words():
    cues = read(subtitle_file([Word("a", 0, 1, 1), Word("b" * 60, 1, 2, 1), Word("c", 2, 20, 1)]))
    assert [(cue.plaintext, cue.duration) for cue in cues] == [("a\n" + "b" * 60, 2000), ("c", 7000)]
    assert subtitle_file([], "vtt") == "WEBVTT\n\n"
    with pytest.raises(ConfigError, match="cue_lines"):
        subtitle_file([], cue_lines=0)


def test_cues_of_successive_results_do_not_overlap():
    formatter = Formatter("srt")
    finals = [Final(words=(Word("a", start, start + 1, 1),), time=2) for start in (0, 0.9)]
    assert [(cue.start, cue.end) for cue in read("".join(formatter("", f) for f in finals))] == [
        (0, 1000),
        (1000, 2000),
    ]


def test_the_flags(cli, sample):
    cues = read(cli("align", sample, SENTENCE, "--format", "srt", "--line-characters", 20, "--cue-lines", 1).out)
    assert " ".join(cue.text for cue in cues) == SENTENCE and len(cues) == 3
    assert cli("align", sample, SENTENCE, "--cue-seconds", 0).failed_with("cue_seconds", code=2)


def texts(words, kind="srt", **rules):
    return [cue.plaintext for cue in read(subtitle_file(words, kind, **rules))]


def test_a_cue_stays_up_long_enough_to_read():
    words = [Word("No.", 1, 1.4, 1), Word("Incomprehensibilities-notwithstanding!", 5, 5.5, 1), Word("Go.", 9, 9.2, 1)]
    assert [cue.duration for cue in read(subtitle_file(words))] == [1000, 1900, 1000]
    assert [cue.duration for cue in read(subtitle_file(words, min_cue_seconds=4.5))] == [4000, 4000, 4500]
    assert [cue.duration for cue in read(subtitle_file(words, min_cue_seconds=0, reading_speed=0))] == [400, 500, 200]


def test_a_short_sentence_does_not_flash_by():
    text = "No. We walked along the river for most of the day and came home after the sun went down."
    assert all(cue.duration >= 1000 for cue in read(subtitle_file(timed(text))))


@pytest.mark.parametrize("width", range(18, 44, 5))
def test_a_title_stays_with_its_name(width):
    text = "We asked Dr. | | Miller and then Prof. J. R. Smith and later Mrs. Jones and Gen. Lee in room No. 5 too."
    lines = "\n".join(texts(timed(text), line_characters=width)).split("\n")
    assert [line for line in lines if line.endswith(".")] == [lines[-1]]


@pytest.mark.parametrize("title", ["Ms", "Rev", "St", "“Doctor"])
def test_a_title_needs_no_dot(title):
    assert texts(timed(f"We met {title} | | Garcia there")) == [f"We met {title} Garcia there"]


def test_a_line_that_cannot_be_pronounced_is_still_shown():
    def word(text, start, end, space):
        return AlignedWord(text, start, end, 1, (), text, space, text.isascii(), text.isascii())

    for start, shown in ((4, (3200, 4000)), (2, (2000, 2500))):
        words = [word("One", 0, 2, "\n"), word("два", 2, 2, " "), word("три", 2, 2, "\n"), word("four", start, 6, "")]
        cue = read(subtitle_file(words, cue_per_line=True))[1]
        assert (cue.plaintext, cue.start, cue.end) == ("два три", *shown)


def test_marks_count_for_more_than_hesitations():
    text = "When we had finished the | long meeting on Monday, everyone went back to | their own rooms and slept."
    assert texts(timed(text))[0].endswith("Monday,")


def test_text_without_spaces():
    parts = [
        "今日は",
        "天気が",
        "とても",
        "良いので、",
        "みんなで",
        "公園へ",
        "散歩に",
        "行きました。",
        "それから",
        "新しい",
    ]
    parts += ["iPhone", "を", "買いに", "駅前の", "店まで", "歩きました。"]
    words = [Word(part, 0.2 * at, 0.2 * at + 0.2, 1, space_before="") for at, part in enumerate(parts)]
    first, second = read(subtitle_file(words))
    assert first.plaintext == "今日は天気がとても良いので、\nみんなで公園へ散歩に行きました。"
    assert second.plaintext.replace("\n", "") == "".join(parts[8:]) and second.duration > 2500


def test_a_cue_for_each_line(cli, sample):
    poem = "the weather\nwill be much better\n\nin the morning"
    cues = read(cli("align", sample, poem, "--format", "srt", "--cue-per-line").out)
    assert [cue.plaintext for cue in cues] == ["the weather", "will be much better", "in the morning"]


@pytest.mark.parametrize("kind", ["ass", "ssa"])
def test_substation_files(kind):
    file = read(subtitle_file(timed(r"a{\b1}b c\Nd, e"), kind))
    assert (file.format, [cue.plaintext for cue in file]) == (kind, ["a｛\\\u2060b1｝b c\\\u2060Nd, e"])
    with pytest.raises(LexitreeError, match="ten hours"):
        subtitle_file([Word("late", 36000, 36001, 1)], kind)


def test_highlighted_words():
    words = timed("one | two three")
    assert read(subtitle_file(words, "ass", highlight_words=True))[0].text == r"{\k70}one {\k30}two {\k30}three"
    assert "\none <00:00:00.700>two <00:00:01.000>three\n" in subtitle_file(words, "vtt", highlight_words=True)
    with pytest.raises(ConfigError, match="SRT cannot"):
        subtitle_file(words, "srt", highlight_words=True)


def test_a_player_shows_the_highlight_move(program, tmp_path):
    (tmp_path / "a.ass").write_text(subtitle_file(timed("one two three", 1.0), "ass", highlight_words=True))
    command = [program("ffmpeg"), "-v", "error", "-f", "lavfi", "-i", "color=black:640x360:r=1:d=4", "-vf", "ass=a.ass"]
    video = subprocess.run([*command, "-f", "rawvideo", "-pix_fmt", "rgb24", "-"], cwd=tmp_path, capture_output=True)
    red, _, blue = np.frombuffer(video.stdout, np.uint8).reshape(4, -1, 3).astype(int).T
    yellow = (red - blue > 100).sum(axis=0)
    assert 0 == yellow[3] < yellow[0] < yellow[1] < yellow[2]


def test_a_suffix_that_cannot_be_written(cli, sample, tmp_path):
    assert cli("align", sample, SENTENCE, "-o", tmp_path / "a.txt").failed_with("cannot write .txt", ".ass", code=2)
    assert cli("decode", sample, "-o", tmp_path / "a.ttml").failed_with("cannot write .ttml", code=2)
    assert not list(tmp_path.iterdir())
