"""Figures, capitals and spoken punctuation."""

import itertools
import random
import re
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lexitree.decoder import Word
from lexitree.decoder.output.written import written_words
from lexitree.lm.words.names import Spellings
from lexitree.lm.words.spoken_forms import split_figures
from num2words import num2words

SCALES = {"thousand": 10**3, "million": 10**6, "billion": 10**9}


def timed(text):
    """A word each second; a `|` is a second's pause."""
    return [Word(word, at, at + 1, 1 / (at + 1)) for at, word in enumerate(text.split()) if word != "|"]


def write(text, **options):
    return "".join(word.spaced for word in written_words(timed(text), **options))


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
        ("it costs between two hundred and three hundred dollars", "It costs between 200 and 300 dollars"),
        ("from five to nine euros or a dollar fifty", "From 5 to 9 euros or $1.50"),
        ("one point five to two thousand", "1.5 to 2 thousand"),
        ("two point | five million dollars", "$2.5 million"),
        ("twenty five | thousand people", "25,000 people"),
        ("it is minus twenty dollars", "It is -$20"),
        ("the price minus ten percent", "The price minus 10%"),
        ("five million pounds of beef", "5 million pounds of beef"),
        ("we looked at twenty twenty one", "We looked at 2021"),
        ("the train leaves at nineteen forty five", "The train leaves at 19:45"),
        ("her twenty first class on an eighty second birthday", "Her 21st class on an 82nd birthday"),
        ("i have ten twenties", "I have 10 twenties"),
        ("oh eight hundred one two three four five six", "0800123456"),
        ("between ten thousand and twenty thousand", "Between 10,000 and 20,000"),
        ("between two hundred and three thousand", "Between 200 and 3000"),
        ("between two hundred and fifty dollars and three hundred", "Between $250 and 300"),
        ("between two thousand and five and two thousand and nine", "Between 2005 and 2009"),
        ("somewhere between twenty and five", "Somewhere between 20 and five"),
        ("twenty to thirty thousand or five to ten percent", "20 to 30 thousand or 5 to 10%"),
        ("two million and thirty percent more", "2 million and 30% more"),
        ("ten million and two point five million", "10 million and 2.5 million"),
        ("one trillion two billion", "1,002,000,000,000"),
        ("two and a half million dollars", "$2.5 million"),
        ("call eight hundred five five five one two one two", "Call 800-555-1212"),
        ("dial double five five twelve thirty four", "Dial 5551234"),
        ("it rose by point five percent", "It rose by 0.5%"),
        ("at this point five percent agree", "At this point 5% agree"),
        ("plus or minus five percent", "Plus or minus 5%"),
        ("go to room three fifteen at three fifteen", "Go to room 315 at 3:15"),
        ("set an alarm for six thirty", "Set an alarm for 6:30"),
        ("the twenty twenty first quarter", "The 2020 first quarter"),
        ("june thirty two thousand nineteen", "June 30, 2019"),
        ("skip the thirty second ad", "Skip the 30 second ad"),
        ("version one point two point three", "Version 1.2.3"),
        ("", ""),
    ],
)
def test_figures_and_capitals(spoken, written):
    assert write(spoken) == written


@pytest.mark.parametrize(
    "spoken",
    [
        "we lost half a million dollars",
        "a quarter of a billion euros",
        "it weighs four twenty two",
        "it sold at three fifty",
        "it costs nineteen ninety nine",
        "we live at three fifteen main street",
        "a couple hundred and fifty dollars",
        "two or three hundred people",
        "about fifteen twenty people",
        "two three four percent",
        "one twenty five million",
        "at one point twenty people left",
        "split between a hundred and twenty people",
        "five thousand million",
        "one twentieth",
        "two thousand twenty two thousand twenty six",
        "forty million two hundred and seventy million",
        "a thousand and fifty million",
        "our two million thirty day loan",
        "a point five percent rise",
        "it fell by point twenty five percent",
        "the test was negative five days ago",
        "he gave me five dollars ten of which",
        "he weighs eleven pounds fifteen",
        "three hundred dollar bills",
        "a hundred and two thirds",
        "one hundredth of a second",
        "a billion two",
        "two hundred first class seats",
        "three four five people",
        "page ten eleven",
        "they won fourteen ten",
        "set the oven at three fifty",
        "he hit two past one defender",
    ],
)
def test_a_doubtful_reading_keeps_its_words(spoken):
    assert write(spoken) == spoken.capitalize()


def say(number, style):
    words = num2words(number).replace("-", " ").replace(",", "")
    words = words if style % 2 else words.replace(" and ", " ")
    return re.sub("^one (?=hundred|thousand)", "a ", words) if style > 1 else words


def values(text):
    found = re.findall(r"(\d[\d,]*(?:\.\d+)?)(?: (thousand|million|billion))?", text)
    return [Decimal(figure.replace(",", "")) * SCALES.get(scale, 1) for figure, scale in found]


def spoken_values(chance):
    """Some words, and the values that they say."""
    style, digits = chance.randrange(4), chance.randint(1, 4)
    low = chance.randrange(10, 10 ** (digits + 1)) * 10 ** chance.randrange(6)
    high, cents, code = low * chance.randint(2, 30), chance.randint(1, 99), str(chance.randrange(100, 10**10))
    one_by_one = " ".join(say(int(digit), 0) for digit in code).replace("zero", chance.choice(["zero", "oh"]))
    scale, small = chance.choice(list(SCALES)), low % 997
    return chance.choice(
        [
            (f"{say(low, style)} {chance.choice(['people', 'dollars', 'euros', 'miles'])}", [low]),
            (f"between {say(low, style)} and {say(high, style)} dollars", [low, high]),
            (f"from {say(low, style)} to {say(high, style)} tons", [low, high]),
            (f"{say(low, style)} or {say(high, style)} of them", [low, high]),
            (f"{say(low % 9973, style)} dollars and {say(cents, 0)} cents", [low % 9973 + Decimal(cents) / 100]),
            (f"{say(small, style)} point {one_by_one} percent", [Decimal(f"{small}.{code}")]),
            (f"point {one_by_one} percent", [Decimal(f"0.{code}")]),
            (f"{say(small, style)} point five {scale} dollars", [Decimal(f"{small}.5") * SCALES[scale]]),
            (one_by_one, [int(code)]),
        ]
    )


def test_numbers_in_sentences_keep_their_values_or_their_words():
    chance, kept = random.Random(0), 0
    for _ in range(2000):
        words, wanted = spoken_values(chance)
        sentence = chance.choice(["{}", "we expect {} next time", "she wrote down {} and left"]).format(words)
        kept += (written := write(sentence)) == sentence.capitalize()
        assert written == sentence.capitalize() or values(written) == wanted, sentence
    assert kept < 20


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
        ("the trial period ends on monday period", "The trial period ends on Monday."),
        ("we won the trial period is it over question mark", "We won the trial. Is it over?"),
        ("during the trial period you pay nothing period", "During the trial period you pay nothing."),
        ("the notice period is short period of course period", "The notice period is short. Of course."),
        ("it took a long time period we left period", "It took a long time. We left."),
        ("it was a long period period", "It was a long period."),
        ("i like this period new line our new line sells", "I like this.\nOur new line sells"),
        ("he has colon cancer comma i fear", "He has colon cancer, I fear"),
        ("take vitamin a comma at five dollars each period", "Take vitamin a, at $5 each."),
        ("over a five year period sales rose period", "Over a five year period sales rose."),
        ("the victorian period was long period", "The victorian period was long."),
        ("i sent the report period is john in question mark", "I sent the report. Is john in?"),
        ("trial period ends soon period", "Trial period ends soon."),
        ("bring the following colon a pen", "Bring the following: a pen"),
    ],
)
def test_spoken_punctuation(spoken, written):
    assert write(spoken, punctuation=True) == written


def test_names_are_spelt_as_they_were_given():
    spellings = Spellings(["John", "London.", "iPhone", "Will Smith", "Seven Eleven", "Coca-Cola", "YouTube", "C++"])
    spoken = "iphone users will meet john and will smith at seven eleven in london comma with coca cola c and you tube"
    written = "iPhone users will meet John and Will Smith at Seven Eleven in London, with Coca-Cola c and YouTube"
    assert write(spoken, punctuation=True, spellings=spellings) == written
    assert write("in c plus plus or c. plus plus", spellings=spellings) == "In C++ or C++"


@pytest.mark.parametrize(
    ("term", "spoken"), [("C++", "c. plus plus"), ("AT&T", "a. t. and t."), ("C#", "c. sharp"), (".NET", "dot net")]
)
def test_symbols_in_a_name_are_read_out(term, spoken):
    assert [(piece.text, piece.forms[:1]) for piece in split_figures(f"use ({term}).")][1] == (term, [spoken])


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
