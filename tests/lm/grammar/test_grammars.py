import itertools
import json
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lexitree.common.arrays import LEAST_POSSIBLE
from lexitree.decoder import LexitreeError, Recognizer
from lexitree.lm.grammar.jsgf import parse_jsgf
from support import SENTENCE


def _compound(inner):
    """Expansions as (JSGF, regular expression)."""
    pairs = st.tuples(inner, inner)
    return st.one_of(
        pairs.map(lambda p: (f"({p[0][0]} {p[1][0]})", f"(?:{p[0][1]}{p[1][1]})")),
        pairs.map(lambda p: (f"(/2/ {p[0][0]} | /0.5/ {p[1][0]})", f"(?:{p[0][1]}|{p[1][1]})")),
        inner.map(lambda e: (f"[{e[0]}]", f"(?:{e[1]})?")),
        inner.map(lambda e: (f"{e[0]}*", f"(?:{e[1]})*")),
        inner.map(lambda e: (f"{e[0]}+", f"(?:{e[1]})+")),
        inner.map(lambda e: (f"{e[0]} {{tag}}", e[1])),
    )


LEAVES = [("a", "a"), ("b", "b"), ('"c a"', "ca"), ("<NULL>", ""), ("<VOID>", "(?!)"), ("<loop>", "(?:bc)*b")]
EXPANSIONS = st.recursive(st.sampled_from(LEAVES), _compound, max_leaves=6)


def scorer(text):
    words, arcs, final = parse_jsgf(text).without_skips()

    def score(sentence):
        states = {0: 0.0}
        for word in sentence:
            moves = [(t, states[s] + p) for s, w, p, t in zip(*arcs, strict=True) if s in states and words[w] == word]
            states = dict(sorted(moves, key=lambda move: move[1]))
        return max(
            (total + final[state] for state, total in states.items() if final[state] > LEAST_POSSIBLE), default=None
        )

    return score


@settings(max_examples=200)
@given(first=EXPANSIONS, second=EXPANSIONS)
def test_a_grammar_accepts_exactly_its_language(first, second):
    score = scorer(
        f"public <x> = {first[0]} | c; public <y> = {second[0]}; <loop> = b [<back>]; <back> = c <loop> {{t}};"
    )
    for sentence in ("".join(s) for length in range(5) for s in itertools.product("abc", repeat=length)):
        assert (score(sentence) is not None) == bool(re.fullmatch(f"{first[1]}|c|{second[1]}", sentence)), sentence


def test_weights_are_normalised():
    score = scorer(
        "#JSGF V1.0 UTF-8 en;\n/** doc */ grammar a.g; public <x> = /3/ a | /1/ <g.y> | /0/ c; // end\n<y> = b;"
    )
    assert [score("a"), score("b"), score("c")] == [pytest.approx(math.log(0.75)), pytest.approx(math.log(0.25)), None]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("grammar g;\npublic <x> = (a | b;", r"line 2, column 20: unexpected ';'.*'\)'"),
        ("public <x> = a\n<y> = b;", "line 2, column 5: unexpected '='"),
        ("public <x> = a <colour>;\n<color> = b;", "line 1, column 16: .*did you mean 'color'"),
        ("public <x> = a <x> b | c;", "line 1, column 16: .*right recursion"),
        ("public <x> = <x> a | c;", "right recursion"),
        ("public <x> = a", "end of file"),
        ("import <other.*>; public <x> = a;", "imports"),
        ("<x> = a;", "no rule is public"),
    ],
)
def test_errors_say_where(text, message):
    with pytest.raises(LexitreeError, match=message):
        parse_jsgf(text)


def test_tags_and_rejection(cli, sample, speak, tmp_path):
    grammar = tmp_path / "g.gram"
    grammar.write_text(
        "public <x> = the (weather {sky} | water {sea}) will be much* better in the (morning {am} | evening {pm});"
    )
    run = cli(
        "decode",
        "--grammar",
        grammar,
        "--reject",
        "--format",
        "json",
        sample,
        speak("please call my office as soon as you can"),
    )
    inside, outside = map(json.loads, run.out.splitlines())
    assert (inside["text"], inside["tags"], "rejected" in inside) == (SENTENCE, ["sky", "am"], False)
    assert (outside["text"], outside["rejected"]) == ("", True)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("reject", [False, True])
def test_each_sentence_is_found_and_silence_makes_none(reject, live, samples, tmp_path):
    (tmp_path / "list.txt").write_text(f"{SENTENCE}\nturn on the light\n")
    recognizer = Recognizer(grammar=tmp_path / "list.txt", reject=reject)
    hiss = np.random.default_rng(0).integers(-9, 9, 40_000).astype(np.int16)
    for quiet in (hiss, 0 * hiss):
        assert recognizer.transcribe(quiet, live=live).words == ()
        heard = recognizer.transcribe(np.concatenate([samples, quiet] * 3), live=live)
        assert (heard.text, heard.rejected) == (" ".join([SENTENCE] * 3), False)


def test_half_a_sentence_is_not_passed_off_as_whole(sample, tmp_path, caplog):
    (tmp_path / "list.txt").write_text(f"{SENTENCE} so please turn on all the lights in the kitchen\n")
    assert Recognizer(grammar=tmp_path / "list.txt").transcribe(sample).text.startswith("the weather")
    assert "sample.wav: 'the weather" in caplog.text


def test_a_list_of_phrases(sample, tmp_path):
    (tmp_path / "list.txt").write_text(f"# Forecasts\nThe weather will be worse.\n\n{SENTENCE.capitalize()}!\n")
    assert Recognizer(grammar=tmp_path / "list.txt").transcribe(sample, live=True).text == SENTENCE.capitalize()
    (tmp_path / "list.txt").write_text("turn on the 電気\n", "utf-8")
    with pytest.raises(LexitreeError, match="no pronunciation for: 電気"):
        Recognizer(grammar=tmp_path / "list.txt")


def test_the_french_recording(data):
    folder = data / "models/french-ptm"
    recognizer = Recognizer(
        am=folder, dictionary=folder / "dict.txt", grammar=folder / "goforward_fr.gram", reject=True
    )
    assert recognizer.transcribe(folder / "goforward_fr.wav").text == "avance de dix mètres"
