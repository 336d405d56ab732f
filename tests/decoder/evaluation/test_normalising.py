"""How a text is written must not count as an error, and what was said must."""

import pytest
from lexitree.decoder import count_errors
from lexitree.decoder.evaluation.errors import align_texts, tally


@pytest.mark.parametrize(
    ("reference", "hypothesis"),
    [
        ("so [VOCALIZED-NOISE] we (%HESITATION) left [door slams] <laugh>", "so we left"),
        ("Dr. Jones said OK, Mr. Smith", "doctor jones said okay mister smith"),
        ("the colour of the centre, organised and travelled", "The color of the center organized and traveled."),
        ("um we uh left (well) today", "We left today, hmm."),
        ("we left (well) today", "we left well today"),
        ("um um um yes um", "yes uh uh uh"),
        ("at 3:30 PM or 7 a.m., 5 km", "at three thirty p. m. or seven am five kilometers"),
        ("Sgt. Lee <background noise> {door slams} fulfils programmes", "sergeant lee fulfills programs"),
        ("up four point six percent to five million dollars", "Up 4.6% to $5 million."),
        ("Up 4.6% in 2017.", "up 4.6 percent in twenty seventeen"),
        ("その荷物は、わたしが", "その 荷物はわたしが。"),
    ],
)
def test_the_same_speech_has_no_errors(reference, hypothesis):
    counts = count_errors(reference, hypothesis)
    assert counts.words and not counts.errors


@pytest.mark.parametrize(
    ("reference", "hypothesis", "errors"),
    [
        ("four filled tours", "for filed tors", 3),
        ("we left (well) today", "we left will today", 1),
        ("it went (well) very well", "it went very", 2),
        ("call him (he said so) now", "call him now", 3),
        ("yes", "yes [unk]", 1),
        ("私が持ちましょう", "私は持ちましょう", 1),
    ],
)
def test_other_speech_has_errors(reference, hypothesis, errors):
    assert count_errors(reference, hypothesis).errors == errors


def test_another_language_has_its_own_numbers_and_no_english_hesitations():
    assert tally(align_texts("Er kam um zwanzig Uhr", "Er kam um 20 Uhr.", "de")).errors == 0
    assert tally(align_texts("Er kam um zwanzig Uhr", "Er kam 21 Uhr.", "de")).errors == 2
