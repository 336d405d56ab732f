"""Words and their fields, in dictionaries, ARPA files and filler lists."""

import pytest
from lexitree.decoder import LexitreeError, count_errors
from lexitree.lm import load_lm
from lexitree.lm.words.dictionary import parse_dictionary
from lexitree.lm.words.text import spoken_words
from lexitree.models import export_sphinx, load_model
from support import TINY_ARPA, random_model


@pytest.mark.parametrize("numbers", ["1.0", "1", "0.99\t0.05\t1.2\t0.85", "1\t0.05\t1\t1", "5e-05"])
def test_probabilities_are_not_phones(numbers):
    assert parse_dictionary(f"repeat\t{numbers}\tR IH P IY T\n", "d") == [("repeat", ["R", "IH", "P", "IY", "T"])]


def test_digits_can_be_phones():
    assert parse_dictionary("eux 2\noeuf 9 f\nla l a\n", "d")[:2] == [("eux", ["2"]), ("oeuf", ["9", "f"])]
    assert parse_dictionary("eux 1.0 2\noeuf 1 9 f\n", "d") == [("eux", ["2"]), ("oeuf", ["9", "f"])]


@pytest.mark.parametrize("before", ["", "a AH\nb B IY\n,comma K AA M AH\n1,000 TH AW\n"])
@pytest.mark.parametrize("line", ["numba,N AH M B AH", "numba;N AH M B AH", '"numba","N AH M"', "numba,N,AH,M,B,AH"])
def test_a_spreadsheet_is_no_dictionary(line, before):
    with pytest.raises(
        LexitreeError, match=rf"d: line {before.count(chr(10)) + 1}: a (comma|semicolon) .* with spaces"
    ):
        parse_dictionary(before + line, "d")


def test_a_word_with_no_phones_is_skipped(caplog):
    assert parse_dictionary("a AH\nlonely\n", "d") == [("a", ["AH"])]
    assert "skipped: lonely" in caplog.text


@pytest.mark.parametrize("word", ["new\xa0york", "a\u3000b", "a\u2028b", "a\x85b", "a\x1fb"])
def test_only_ascii_white_space_separates_fields(word, tmp_path):
    assert parse_dictionary(f"{word} N UW\n", "d") == [(word, ["N", "UW"])]
    (tmp_path / "lm").write_text(TINY_ARPA.replace("weather", word), "utf-8")
    assert load_lm(tmp_path / "lm").words[3:] == ["the", word, "morning"]


def test_no_break_spaces_that_can_only_be_separators():
    assert parse_dictionary("go\xa0G\xa0OW\non AA\xa0N\n", "d") == [("go", ["G", "OW"]), ("on", ["AA", "N"])]


def test_typography_splits_no_word(tmp_path):
    assert count_errors("The wea\xadther is ﬁ\u200bne", "the weather is fine").errors == 0
    assert spoken_words("wea\xadther oﬃce", lambda word: False) == ["weather", "office"]
    (tmp_path / "lm").write_text(TINY_ARPA.replace("weather", "\u200b").replace("morning", "mor\xadning", 2), "utf-8")
    assert load_lm(tmp_path / "lm").words[3:] == ["the", "\u200b", "morning"]


def test_a_filler_of_several_phones(tmp_path):
    export_sphinx(random_model(), tmp_path / "am")
    (tmp_path / "am/noisedict").write_text("<sil> SIL\n[cough] SIL +N+ +N+\n[pause] SIL SIL\n[um] A B\n")
    assert load_model(tmp_path / "am").noises == {"[cough]": 4, "[um]": 0}
