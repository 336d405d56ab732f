"""Grammars and phrases from memory, the wording of Python's errors, and misuse."""

import pickle
import sys
from pathlib import Path

import pytest
from lexitree.decoder import Aligner, ConfigError, CtcDecoder, LexitreeError, Recognizer
from lexitree.lm.grammar.phrase_loop import PhraseSplitter
from support import SENTENCE

CONTACTS = {"call john smith": "john", "call mary jones": "mary", "take a note": ""}


def test_no_misuse_crashes_the_process(shell, sample):
    run = shell([sys.executable, "-X", "faulthandler", Path(__file__).with_name("misuse.py"), sample, SENTENCE])
    assert (run.code, run.out) == (0, SENTENCE + "\n"), run.err


@pytest.mark.parametrize(
    ("grammar", "tags"),
    [
        ([SENTENCE, "call john"], ()),
        ({"call john": "call", SENTENCE.replace("morning", "(morning | evening)"): "forecast"}, ("forecast",)),
        (f"public <a> = {SENTENCE} {{forecast}} | call john;", ("forecast",)),
        (f"\ufeff#JSGF V1.0;\r\ngrammar g;\r\npublic <a> = {SENTENCE};\r\n", ()),
        (f"call john\n{SENTENCE}", ()),
        (f"/* A forecast. */ public <a> = {SENTENCE};", ()),
        ([f"[please] {SENTENCE}"], ()),
    ],
)
def test_a_grammar_comes_from_memory(grammar, tags, recognizer, samples):
    for listening in (Recognizer(grammar=grammar), recognizer.with_grammar(grammar)):
        heard = listening.transcribe(samples)
        assert (heard.text, heard.tags) == (SENTENCE, tags)


@pytest.mark.parametrize(
    ("grammar", "message"),
    [
        ([], "no phrases"),
        ("", "is empty"),
        ([1], "must be text"),
        (7, "a grammar is"),
        ("public <a> = b", "line 1"),
        ("x.gram", "No such"),
    ],
)
def test_a_bad_grammar_is_one_clear_error(grammar, message, recognizer):
    with pytest.raises(LexitreeError, match=message):
        recognizer.with_grammar(grammar)


@pytest.mark.parametrize("given", [None, 7, [None], b"john"])
def test_phrases_and_names_that_are_not_text_are_one_clear_error(given, recognizer, sample):
    for call in (
        lambda: recognizer.with_hints(given),
        lambda: recognizer.with_words(boost=given),
        lambda: recognizer.with_words(given or 7),
        lambda: recognizer.transcribe_channels(sample, speaker_names=given),
        lambda: Recognizer(boost=given),
        lambda: Recognizer(keywords=given or 7),
    ):
        with pytest.raises(LexitreeError, match="must be text"):
            call()


def test_phrases_are_whole_unless_any_order_is_asked_for(recognizer, speak):
    phrases, cut_short = recognizer.with_phrases(CONTACTS), speak("take a note call mary jones call john")
    for audio in (speak("what a lovely day it is today"), speak("jones note"), cut_short):
        for live in (False, True):
            rest = phrases.transcribe(audio, live=live).text
            for phrase in CONTACTS:
                rest = rest.replace(phrase, "")
            assert not rest.strip()
    assert phrases.transcribe(speak("call mary jones take a note call john smith")).tags == ("mary", "john")
    assert recognizer.with_phrases(CONTACTS, any_order=True).transcribe(speak("jones note")).text == "jones note"


def test_an_unfinished_phrase_is_dropped(recognizer, samples):
    long = "will be much better in the morning so please turn on all the lights in the kitchen and in the living room"
    heard = recognizer.with_phrases({"the weather": "sky", long: "lights"}).transcribe(samples)
    assert set(heard.tags) == {"sky"} and heard.text == " ".join(["the weather"] * len(heard.tags))


def test_the_fewest_phrases_explain_the_words():
    splitter = PhraseSplitter({("a",): "1", ("b",): "2", ("a", "b"): "12", ("c", "d"): ""})
    words = ["a", "b", "[unk]", "b", "c", "d", "c"]
    assert (splitter.tags(words), splitter.whole_length(words)) == (("12", "2"), 6)


def test_rejection_lasts_through_other_phrases(speak):
    strict, stranger = Recognizer(grammar=["yes"], reject=True), speak("call peter williams")
    for derived in (strict.with_phrases(CONTACTS), pickle.loads(pickle.dumps(strict.with_grammar(CONTACTS)))):
        heard = derived.transcribe(stranger)
        assert (heard.text, heard.rejected, heard.tags) == ("", True, ())
        assert derived.transcribe(speak("call mary jones")).tags == ("mary",)
    assert not strict.with_phrases(CONTACTS, reject=False).with_grammar(CONTACTS).transcribe(stranger).rejected


def test_a_name_in_another_script_can_be_skipped(recognizer, caplog):
    listed, skip = ["call john", "call Иван", "call 李明"], {"skip_unpronounceable": True}
    with pytest.raises(LexitreeError, match=r"Иван, 李明.*`words` or `extra_dictionaries`"):
        recognizer.with_phrases(listed)
    for make in (
        lambda: recognizer.with_phrases(listed, **skip),
        lambda: recognizer.with_grammar("public <a> = call (john | Иван ivanov);", **skip),
        lambda: Recognizer(grammar=listed, **skip),
    ):
        caplog.clear()
        assert make().vocabulary == {"call", "john"} and len(caplog.records) == 1 and "Иван" in caplog.text
    names = {"words": ["zorblat", "Иван"], "boost": ["李明"]}
    for knowing in (recognizer.with_words(**names, **skip), Recognizer(**names, **skip)):
        assert knowing.vocabulary - recognizer.vocabulary == {"zorblat"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Recognizer(reject=True), "`reject` needs a `grammar`"),
        (lambda: Recognizer(greedy=True), '`greedy` needs a pretrained model: `preset="wav2vec2"`, or `am="hf:NAME"`'),
        (lambda: Recognizer(keywords=["hello there"], written=True), "leave out `written` and `spoken_punctuation`"),
        (lambda: Aligner(preset="best", network=True), "`network` adds to"),
        (lambda: CtcDecoder(["a"], reject=True), "`reject` needs"),
    ],
)
def test_pythons_errors_name_pythons_arguments(call, message):
    with pytest.raises(ConfigError, match=message):
        call()


def test_the_command_line_still_names_flags(cli, sample):
    assert cli("decode", sample, "--grammar", "x", "--lm", "y").failed_with("leave out --lm", code=2)
    assert cli("decode", sample, "--add-word", "Иван").failed_with("--add-dict")


@pytest.mark.parametrize("said", ["call john", "call mary"])
def test_half_a_name_is_rejected(recognizer, speak, said):
    audio = speak(said)
    for make in (recognizer.with_grammar, recognizer.with_phrases):
        assert make(CONTACTS, reject=True).transcribe(audio, live=True).rejected


def test_phrases_may_hold_choices(recognizer, samples):
    heard = recognizer.with_phrases({"the (water | weather) will be": "a", "much better [now] in the morning": "b"})
    assert (heard.transcribe(samples).text, heard.transcribe(samples).tags) == (SENTENCE, ("a", "b"))


@pytest.mark.parametrize("method", ["with_grammar", "with_phrases"])
def test_contacts_that_sound_the_same_get_a_warning(recognizer, caplog, method):
    getattr(recognizer, method)(CONTACTS | {"call jon smith": "john"})
    assert not caplog.text
    getattr(recognizer, method)(CONTACTS | {"call Jon Smith": "jon"})
    assert "'call john smith' and 'call Jon Smith'" in caplog.text


def test_skipping_lasts_when_the_contacts_change(recognizer):
    first = recognizer.with_grammar(CONTACTS, skip_unpronounceable=True)
    assert "john" in first.with_phrases([*CONTACTS, "call Иван"]).vocabulary
    with pytest.raises(LexitreeError, match="no pronunciation"):
        first.with_grammar(CONTACTS, skip_unpronounceable=False).with_grammar(["call Иван"])


def test_arguments_of_the_wrong_kind_are_named(recognizer):
    with pytest.raises(LexitreeError, match="with_phrases takes"):
        recognizer.with_phrases(Path("commands.txt"))
    with pytest.raises(ConfigError, match="'endpointing' must be a dict"):
        recognizer.stream(endpointing=0.3)
    with pytest.raises(LexitreeError, match="switch takes"):
        recognizer.stream().switch(None)
