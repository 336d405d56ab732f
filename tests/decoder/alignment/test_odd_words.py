import json

import pytest
from lexitree.decoder import Aligner, LexitreeError
from lexitree.lm.words.spoken_forms import spell_out, split_figures


@pytest.fixture(scope="module")
def aligner():
    return Aligner()


@pytest.mark.parametrize(
    ("text", "word", "form"),
    [
        ("Henry VIII died", "VIII", "the eighth"),
        ("in World War II.", "II", "two"),
        ("World War I ended", "I", "one"),
        ("Louis XIV’s hat", "XIV’s", "the fourteenth's"),
        ("Super Bowl XL", "XL", "forty"),
        ("in MCMLXXXIV", "MCMLXXXIV", "nineteen eighty four"),
        ("Malcolm X", "X", "x."),
        ("mail <sam@example.com>.", "sam@example.com", "sam at example dot com"),
        ("(www.example.org/help)", "www.example.org/help", "w. w. w. dot example dot org slash help"),
        ("see https://www.bbc.co.uk/", "https://www.bbc.co.uk/", "b. b. c. dot co dot uk"),
        ("to jo_99@mail.net,", "jo_99@mail.net", "jo underscore ninety nine at mail dot net"),
    ],
)
def test_readings(text, word, form):
    ((written, forms),) = [piece for piece in split_figures(text) if piece.forms]
    assert written == word and form in forms


@pytest.mark.parametrize("text", ["Then I left", "FOR MY PART I AGREE", "a CD to MIX", "Vitamin C", "it ended.Then"])
def test_what_is_no_numeral_or_address(text):
    assert not [piece for piece in split_figures(text) if piece.forms]


def test_scoring_leaves_numerals_as_they_are():
    assert spell_out("Part I has 2 parts") == "Part I has two parts"


def test_numerals_and_addresses_take_their_time(aligner, speak, caplog):
    audio = speak("henry the eighth wrote to sam at example dot com before world war two")
    alignment = aligner.align(audio, "Henry VIII wrote to sam@example.com before World War II.")
    phones = {word.word: " ".join(phone.phone for phone in word.phones) for word in alignment.words if word.spoken}
    assert phones["VIII"].startswith("DH") and phones["II"] == "T UW" and "D AA T" in phones["sam@example.com"]
    assert not alignment.passed_over and not caplog.records


def test_a_word_in_another_script(aligner, cli, speak):
    audio, text = speak("we flew to moskva on monday morning"), "We flew to Москва on Monday morning."
    run = cli("align", audio, text)
    words = json.loads(run.out)["words"]
    assert [word["word"] for word in words if not word["spoken"]] == ["Москва"] and "Москва" in run.err
    assert words[3]["pronounceable"] is False
    plain = aligner.align(audio, text.replace("Москва", "Moskva")).words
    assert [words[1]["start"], words[5]["start"]] == pytest.approx([plain[1].start, plain[5].start], abs=0.05)
    assert " ".join(aligner.align(audio, text).subtitles().split()).endswith(text)
    with pytest.raises(LexitreeError, match="no pronunciation"):
        aligner.align(audio, "Мы прилетели в Москву")
