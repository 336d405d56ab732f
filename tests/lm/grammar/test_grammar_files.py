"""Phrase lists, JSGF's headers and imports, FSG files, and grammars that must stay small."""

import itertools
import math

import pocketsphinx
import pytest
from lexitree.common.arrays import LEAST_POSSIBLE
from lexitree.decoder import LexitreeError, Recognizer
from lexitree.lm.grammar import automaton
from lexitree.lm.grammar.fsg import parse_fsg
from lexitree.lm.grammar.jsgf import parse_jsgf
from lexitree.lm.grammar.loading import imported_files, load_grammar
from lexitree.lm.grammar.phrases import listed_phrases
from lexitree.lm.grammar.reading import read_grammar_text
from support import SENTENCE


def sentences(grammar, most=4):
    """Each sentence of up to `most` words, with its probability."""
    words, arcs, final = grammar.without_skips()
    found, paths = {}, {((), 0): 0.0}
    for _ in range(most + 1):
        longer = {}
        for (said, state), score in paths.items():
            if final[state] > LEAST_POSSIBLE:
                found[" ".join(said)] = max(found.get(" ".join(said), 0), math.exp(score + final[state]))
            for _, word, step, target in zip(*(column[arcs.source == state] for column in arcs), strict=True):
                key = ((*said, words[word]), target)
                longer[key] = max(longer.get(key, -math.inf), score + step)
        paths = longer
    return found


@pytest.mark.parametrize(
    "text",
    [
        '["yes", "no way"]',
        '[\n  "yes",\n  "no way",\n  "[unk]"\n]\n',
        "['yes', 'no way']",
        '"yes", "no way"',
        "yes | no way",
        "(yes|no way)",
        '# Answers\n"yes"\nno way',
    ],
)
def test_two_phrases(text):
    assert [phrase.strip() for phrase in listed_phrases(text)] == ["yes", "no way"]


def test_choices_within_a_phrase():
    found = {" ".join(phrase.split()) for phrase in listed_phrases('turn (on | off) [it]\n\'tis "so"')}
    assert found == {"turn on", "turn off", "turn on it", "turn off it", '\'tis "so"'}


@pytest.mark.parametrize(
    ("named", "real", "word"),
    [
        ("ISO8859-5", "iso8859_5", "да"),
        ("Cp1250", "cp1250", "łąka"),
        ("JIS", "iso2022_jp", "右"),
        ("ISO8859-1", "utf-8", "é"),
    ],
)
def test_the_encoding_that_a_header_names(named, real, word, tmp_path, caplog):
    (tmp_path / "g").write_bytes(f"#JSGF V1.0 {named} xx;\npublic <a> = {word};".encode(real))
    assert (sentences(parse_jsgf(read_grammar_text(tmp_path / "g"))), caplog.text) == ({word: 1}, "")


def test_faulty_headers(tmp_path):
    with pytest.raises(LexitreeError, match="line 1: the header lacks its ';'"):
        parse_jsgf("#JSGF V1.0\ngrammar g;\npublic <a> = a;")
    (tmp_path / "g").write_bytes(b"#JSGF V1.0 Klingon;\npublic <a> = \xe9;")
    with pytest.raises(LexitreeError, match="unknown encoding, 'klingon'"):
        read_grammar_text(tmp_path / "g")


@pytest.mark.parametrize("use", ["<n> <n>", "<n>+", "[<n>] <n> [<n>]"])
@pytest.mark.parametrize("branch", ["a{0} [b{0}]", "[a{0}] [b{0}] {{t}}", "a{0}+"])
def test_size_is_linear_and_scores_are_unchanged(branch, use, monkeypatch):
    def grammar(count):
        return parse_jsgf(
            f"public <s> = {use}; <n> = {' | '.join(f'/{n + 1}/ ' + branch.format(n) for n in range(count))};"
        )

    assert len(grammar(300).without_skips()[1].word) < 40 * 300
    plain = sentences(grammar(3), 3)
    monkeypatch.setattr(automaton, "_HUB_ARCS", 1)
    assert sentences(grammar(3), 3) == pytest.approx(plain)


def test_the_limit_on_nesting():
    assert sentences(parse_jsgf(f"public <s> = {'(' * 999}a{')' * 999};")) == {"a": 1}
    with pytest.raises(LexitreeError, match="limit of 1,000"):
        parse_jsgf(f"public <s> = {'(' * 1000}a{')' * 1000};")


@pytest.fixture
def importing(tmp_path):
    (tmp_path / "com/acme").mkdir(parents=True)
    (tmp_path / "com/acme/sizes.gram").write_text("grammar com.acme.sizes; public <it> = <own>; <own> = big;")
    (tmp_path / "hues.gram").write_text(
        "grammar hues; import <com.acme.sizes.*>; public <it> = red; public <two> = <sizes.it> <it>;"
    )
    (tmp_path / "broken.gram").write_text("grammar broken;\npublic <it> = <absent>;")

    def load(text):
        (tmp_path / "main.gram").write_text(text)
        return set(sentences(parse_jsgf(text, tmp_path / "main.gram")))

    return load


def test_imports(importing, tmp_path):
    assert importing("import <com.acme.sizes.it>; public <s> = <it> <own>; <own> = cat;") == {"big cat"}
    assert importing("public <s> = <com.acme.sizes.it> | <hues.it>;") == {"big", "red"}
    assert importing("import <hues.*>; public <s> = <two> | <it>; <it> = mine;") == {"big red", "mine"}
    assert set(imported_files(tmp_path / "main.gram")) == {"hues.gram", "com.acme.sizes.gram"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("import <hues.*>; import <com.acme.sizes.*>; public <s> = <it>;", "<com.acme.sizes.it> or <hues.it>"),
        ("import <com.acme.sizes.own>; public <s> = a;", "is not public"),
        ("import <hues.tow>; public <s> = a;", "did you mean 'two'"),
        ("import <no.such.*>; public <s> = a;", "no file no/such.gram"),
        ("import <com/acme/sizes.*>; public <s> = a;", "no file"),
        ("import <broken.*>; public <s> = <it>;", "broken.gram: line 2, column 15"),
    ],
)
def test_faulty_imports(text, message, importing):
    with pytest.raises(LexitreeError, match=message):
        importing(text)


FSG = (
    "# Made by hand\nFSG_BEGIN g\nN 3\nS 0\nF 2\nT 0 1 0.25 go(2)\nT 0 1 0.75\nT 1 1 0.1 <sil>\nT 1 2 1.0 on\nFSG_END\n"
)


def test_an_fsg():
    assert sentences(parse_fsg(FSG)) == pytest.approx({"go on": 0.25, "on": 0.75})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("T 1 2", "T 1 3", "line 9: state 3"),
        ("0.75", "7.5", "line 7: the probability"),
        ("0.25 ", "", "line 6: expected"),
        ("FSG_END", "", "truncated"),
        ("F 2", "", "FINAL_STATE is missing"),
    ],
)
def test_a_faulty_fsg(old, new, message):
    with pytest.raises(LexitreeError, match=message):
        parse_fsg(FSG.replace(old, new))


def test_an_fsg_that_pocketsphinx_wrote(sample, tmp_path):
    rule = "the (weather | water) will be [much] better in the (morning | evening)"
    (tmp_path / "g.gram").write_text(f"#JSGF V1.0;\ngrammar g;\npublic <s> = {rule};\n")
    source = pocketsphinx.Jsgf(str(tmp_path / "g.gram"))
    source.build_fsg(source.get_rule("g.s"), pocketsphinx.LogMath(), 1.0).writefile(str(tmp_path / "g.fsg"))
    choices = itertools.product(("weather", "water"), ("", " much"), ("morning", "evening"))
    expected = {"the {} will be{} better in the {}".format(*choice) for choice in choices}
    assert set(sentences(parse_fsg((tmp_path / "g.fsg").read_text()), 9)) == expected
    assert Recognizer(grammar=tmp_path / "g.fsg").transcribe(sample).text == SENTENCE


@pytest.mark.parametrize(("layout", "joint"), [("{}", "\n"), ("public <all> = {};", " | ")])
def test_a_grammar_past_the_limit_is_refused_before_its_words_are_read(tmp_path, monkeypatch, layout, joint):
    monkeypatch.setattr("lexitree.lm.grammar.jsgf_files._parse", None)
    (tmp_path / "big").write_text(layout.format(joint.join(f"{n} a b c d e f g h i" for n in range(51_000))))
    with pytest.raises(LexitreeError, match="more than 500,000 states"):
        load_grammar(tmp_path / "big", None)
