"""Figures, capitals and spoken punctuation."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lexitree.decoder import Word
from lexitree.decoder.output.written import written_text, written_words
from num2words import num2words


def timed(text):
    """A word each second; a `|` is a second's pause."""
    return [Word(word, at, at + 1, 1 / (at + 1)) for at, word in enumerate(text.split()) if word != "|"]


def write(text, **options):
    return written_text(written_words(timed(text), **options), options.get("before", ""))


@pytest.mark.parametrize(
    ("spoken", "written"),
    [
        ("go forward ten meters", "Go forward 10 meters"),
        ("go back two meters", "Go back 2 meters"),
        ("i think i'm one of the first two", "I think I'm one of the first two"),
        ("turn to chapter three", "Turn to chapter 3"),
        ("a hundred and five or two hundred and ten", "105 or 210"),
        ("twelve thousand five hundred", "12,500"),
        ("about two million people", "About 2 million people"),
        ("one million two hundred thousand", "1,200,000"),
        ("a million thanks from hundreds of us", "A million thanks from hundreds of us"),
        ("three point one four", "3.14"),
        ("zero point oh five", "0.05"),
        ("at one point he left", "At one point he left"),
        ("it is minus five degrees", "It is -5 degrees"),
        ("twenty minus twelve", "20 minus 12"),
        ("call five five five one two oh four", "Call 5551204"),
        ("oh oh oh no", "Oh oh oh no"),
        ("the twenty first century", "The 21st century"),
        ("a thirty second delay", "A 30 second delay"),
        ("two thirds of twenty seconds", "Two thirds of 20 seconds"),
        ("five percent or twelve point five per cent", "5% or 12.5%"),
        ("five dollars and fifty cents", "$5.50"),
        ("it costs five dollars fifty", "It costs $5.50"),
        ("one dollar and two apples", "$1 and two apples"),
        ("two thousand euros", "€2,000"),
        ("one point five billion dollars", "$1.5 billion"),
        ("a million dollars", "$1 million"),
        ("ten pounds of flour for three pounds twenty pence", "10 pounds of flour for £3.20"),
        ("two twenty dollar bills", "Two $20 bills"),
        ("in nineteen eighty four", "In 1984"),
        ("from nineteen oh five to twenty twenty one", "From 1905 to 2021"),
        ("in two thousand and five", "In 2005"),
        ("the nineteen eighties", "The 1980s"),
        ("thirteen fourteen fifteen", "13 14 15"),
        ("on monday may fifth nineteen eighty four", "On Monday May 5, 1984"),
        ("may twenty twenty four", "May 2024"),
        ("march twenty first twenty twenty", "March 21, 2020"),
        ("june twenty twenty twenty four", "June 20, 2024"),
        ("the fourth of july", "The 4th of July"),
        ("you may first march ten miles in june", "You may first march 10 miles in June"),
        ("meet at three thirty p m", "Meet at 3:30 PM"),
        ("wake me at seven a.m.", "Wake me at 7 AM"),
        ("at nine oh five", "At 9:05"),
        ("at fourteen thirty", "At 14:30"),
        ("by five o'clock", "By 5 o'clock"),
        ("half past three or a quarter to one", "3:30 or 12:45"),
        ("ten to twelve", "10 to 12"),
        ("twenty | five more", "20 Five more"),
        ("iPhone comma period", "iPhone comma period"),
        ("", ""),
    ],
)
def test_figures_and_capitals(spoken, written):
    assert write(spoken) == written


@given(st.integers(10, 10**12).filter(lambda number: number % 10**6), st.booleans())
def test_any_number_comes_back(number, with_and):
    spoken = num2words(number).replace("-", " ").replace(",", "")
    assert write(spoken if with_and else spoken.replace(" and ", " ")).replace(",", "") == str(number)


@pytest.mark.parametrize(
    ("spoken", "written"),
    [
        ("hello comma world period how are you question mark", "Hello, world. How are you?"),
        ("dear sam comma new line i owe you ten dollars full stop", "Dear sam,\nI owe you $10."),
        ("twenty comma five | and more", "20, five and more"),
        ("he said open quote stop exclamation mark close quote then left", "He said “stop!” Then left"),
        ("open paren well hyphen known close paren", "(Well-known)"),
        ("a period of time and a literal question mark", "A period of time and a question mark"),
        ("ask mr. smith in the u.s. period yes", "Ask mr. smith in the u.s. Yes"),
        ("so do i period", "So do I."),
    ],
)
def test_spoken_punctuation(spoken, written):
    assert write(spoken, punctuation=True) == written


def test_punctuation_alone():
    assert write("i have ten period yes", figures=False, punctuation=True) == "i have ten. yes"


def test_a_stream_goes_on_from_its_text():
    text = ""
    for utterance in ["hello", "comma world", "period", "open quote", "yes close quote new line", "ask mr.", "x"]:
        text += write(utterance, punctuation=True, before=text)
    assert text == "Hello, world. “Yes”\nAsk mr. x"


def test_merged_words_span_their_parts():
    words = written_words(timed("pay twenty five dollars comma please"), punctuation=True)
    assert words == (Word("Pay", 0, 1, 1), Word("$25,", 1, 5, 1 / 5), Word("please", 5, 6, 1 / 6))


WORDS = "a oh zero one five twelve twenty hundred million point and second third may of the dollars cents percent minus"
WORDS += " p m am half quarter past to o'clock eighties comma literal hyphen open quote new line |"


@given(st.lists(st.sampled_from(WORDS.split()), min_size=20, max_size=200), st.booleans())
def test_no_word_is_lost_or_used_twice(spoken, punctuation):
    words = timed(" ".join(spoken))
    written = written_words(words, punctuation=punctuation)
    assert all(word.word for word in written)
    assert all(earlier.end <= later.start for earlier, later in itertools.pairwise(written))
    assert all(any(whole.start <= word.start < whole.end for whole in written) for word in words)
