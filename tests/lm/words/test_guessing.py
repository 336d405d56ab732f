"""The guesser, and guesses and figures wherever a word is missing."""

import itertools
import subprocess
import sys
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lexitree.decoder import Aligner, LexitreeError, Recognizer
from lexitree.decoder.cli import main
from lexitree.decoder.cli.pronounce import pronounce
from lexitree.lm import Pronouncer, build_lm, save_lm
from lexitree.lm.words import guesser, vocabulary
from lexitree.lm.words.graphone_search import best_sequences
from lexitree.lm.words.listing import Listing
from lexitree.lm.words.spoken_forms import spell_out, spoken_forms
from lexitree.lm.words.vocabulary import DictionarySources, extend_graph, load_ngram_graph
from support import SENTENCE
from text_to_num import text2num

SYLLABLES = {"ka": "k a", "xo": "k s o", "shi": "S i", "ce": "s e", "co": "k o", "llé": "l E", "su": "s u", "ha": "a"}


@pytest.fixture(scope="module")
def made_up(tmp_path_factory):
    """A dictionary of a language with regular spelling, and the words held out of it."""
    words = {"".join(parts): " ".join(map(SYLLABLES.get, parts)) for parts in itertools.product(SYLLABLES, repeat=3)}
    held_out = {word: words.pop(word) for word in list(words)[3::7]}
    path = tmp_path_factory.mktemp("made-up") / "dict"
    path.write_text("".join(f"{word} {phones}\n" for word, phones in words.items()), "utf-8")
    return path, held_out


@pytest.fixture(scope="module")
def phones(default_model):
    return default_model.phones.names


@pytest.fixture(scope="module")
def lexicon(phones):
    return DictionarySources("en-us").load(phones)


def test_it_learns_the_spelling_of_the_dictionary_in_use(made_up):
    path, held_out = made_up
    pronouncer = Pronouncer(path)
    assert {word: pronouncer.pronounce(word)[0] for word in held_out} == held_out
    assert pronouncer.pronounce("KÀ'xo") == ["k a k s o"]
    assert [pronouncer.pronounce(word) for word in ("zzz", "42", "...", "ka" * 60)] == [[]] * 4


def test_english_words_held_out_of_a_part_of_the_dictionary(tmp_path):
    entries = Listing("en-us").parse()[20_000:32_000]
    right = defaultdict(list)
    for word, spoken in entries:
        right[word].append(" ".join(spoken))
    held_out = {word: right.pop(word) for word in list(right)[::20]}
    (tmp_path / "dict").write_text("".join(f"{word} {spoken}\n" for word in right for spoken in right[word]))
    pronouncer = Pronouncer(tmp_path / "dict")
    assert np.mean([pronouncer.pronounce(word)[0] not in held_out[word] for word in held_out]) < 0.3


@given(seed=st.integers(0, 1000))
def test_the_search_finds_what_scoring_every_sequence_does(seed):
    random = np.random.default_rng(seed)
    sequences = [list(range(6)), *(random.integers(6, size=random.integers(1, 8)).tolist() for _ in range(40))]
    backwards = [sequence[::-1] for sequence in sequences]
    choices = np.array([[0, 1], [1, 4], [4, 6]])[random.integers(3, size=4)]

    def scorer(examples):
        model = build_lm([" ".join(map(str, example)) for example in examples], 6)

        def score(sequence):
            tokens = [-1] * 4 + [model.numbers[str(token)] for token in ("<s>", *sequence, "</s>")]
            return model.score(np.lib.stride_tricks.sliding_window_view(tokens, 6)).sum()

        return score

    ahead, behind = scorer(sequences), scorer(backwards)
    every = sorted(itertools.product(*itertools.starmap(range, choices)), key=ahead, reverse=True)
    found, scores = best_sequences(guesser._estimate(sequences), guesser._estimate(backwards), choices, 81)
    np.testing.assert_allclose(sorted(map(ahead, found), reverse=True)[:3], list(map(ahead, every[:3])), atol=1e-4)
    np.testing.assert_allclose(scores, [(ahead(one) + behind(one[::-1])) / 2 for one in found], atol=1e-4)


def test_the_command(cli, monkeypatch, made_up):
    monkeypatch.setitem(main.lexitree.commands, "pronounce", pronounce)
    run = cli("pronounce", "read", "Lexitree", "--nbest", 3)
    assert run.out.splitlines()[:3] == ["read R EH D", "read(2) R IY D", "Lexitree L EH K S IH T R IY"]
    assert (run.code, len(run.out.splitlines())) == (0, 5) and "guessed: Lexitree\n" in run.err
    run = cli("pronounce", "--dict", made_up[0], "北京", "shika")
    assert run.failed_with("cannot guess 北京") and run.out == "shika S i k a\n"


def test_known_words_need_neither_the_guesser_nor_numba():
    code = "import sys; from lexitree.lm import Pronouncer; Pronouncer().pronounce('read'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "lexitree.lm.words.listing" in loaded and not {"numba", "num2words", "lexitree.lm.words.guesser"} & {*loaded}


@pytest.mark.parametrize(
    ("token", "forms"),
    [
        ("1984", ["nineteen eighty four", "one thousand nine hundred and eighty four", "one nine eight four"]),
        ("2005", ["two thousand five", "two thousand and five", "twenty oh five"]),
        ("101", ["one hundred one", "a hundred and one", "one oh one"]),
        ("1,500", ["one thousand five hundred", "fifteen hundred"]),
        ("-0.25", ["minus zero point two five", "minus point two five"]),
        ("21st", ["twenty first"]),
        ("1980s", ["nineteen eighties"]),
        ("$5.50", ["five dollars and fifty cents", "five fifty"]),
        ("£0.01", ["one penny"]),
        ("$2.5m", ["two point five million dollars"]),
        ("12%", ["twelve percent"]),
        ("3:45pm", ["three forty five p. m.", "quarter to four p. m."]),
        ("9:00", ["nine o'clock", "nine"]),
        ("2024-05-03", ["may third twenty twenty four"]),
        ("2½", ["two and a half"]),
        ("10-20", ["ten to twenty"]),
        ("007", ["zero zero seven", "oh oh seven"]),
        ("mp3", ["m. p. three"]),
    ],
)
def test_spoken_forms(token, forms):
    found = spoken_forms(token)
    assert found[0] == forms[0] and set(forms) <= set(found)


@given(st.integers(0, 10**12))
def test_a_number_is_read_as_another_library_understands(number):
    assert text2num(spoken_forms(f"{number:,}")[0], "en") == number


@given(st.lists(st.text("0123456789$£%.,:/-–+#' amstk½²٣é", max_size=12), min_size=20, max_size=20))
def test_any_figures_become_words(texts):
    assert not set("".join(map(spell_out, texts))) & set("0123456789")


def test_references_are_spelt_out():
    assert spell_out("On May 5, he paid $2 million.") == "On May fifth he paid two million dollars"
    assert spell_out("in 2005", heard="in twenty oh five") == "in twenty oh five"
    assert spell_out("No  figures & such.") == "No  figures & such."
    assert spell_out("a" * 100_000 + " in C++") == "a" * 100_000 + " in c plus plus"


def test_text_is_read_as_it_is_written(lexicon, caplog):
    tokens = dict(lexicon.read('The US sold "zorblax" GPUs (50%) for $5.50, zorblax.'))
    assert list(tokens) == ["The", "US", "sold", "zorblax", "GPUs", "50%", "for", "$5.50"]
    said = {word: list(map(lexicon.spell, spoken)) for word, spoken in tokens.items()}
    assert "Y UW EH S" in said["US"] and said["GPUs"][0] == "JH IY P IY Y UW Z"
    assert "F AY V F IH F T IY" in said["$5.50"] and said["zorblax"][0] == "Z AO R B L AE K S"
    lexicon.read("zorblax again")
    assert [record.message[:45] for record in caplog.records if record.levelname == "WARNING"] == [
        "guessed the pronunciation of 2 word(s): zorbl"
    ]
    with pytest.raises(LexitreeError, match="no pronunciation for: 北京;"):
        lexicon.read("to 北京")


def test_english_figures_are_not_read_into_another_language(tmp_path):
    (tmp_path / "dict").write_text("four ff ou rr\nsix ss ii\nun un\n")
    assert Pronouncer(tmp_path / "dict").pronounce("4") == []


def test_alignment_keeps_figures_and_guesses_names(speak):
    audio = speak("zorblax paid five dollars and fifty cents in nineteen eighty four")
    words = Aligner().align(audio, "Zorblax paid $5.50 in 1984.").words
    assert [word.word for word in words] == ["Zorblax", "paid", "$5.50", "in", "1984"]
    assert [phone.phone for phone in words[-1].phones][:4] == ["N", "AY", "N", "T"]


def test_a_grammar_guesses(speak, tmp_path):
    (tmp_path / "phrases").write_text("call zorblax\ncall quimbleton\ndial 42\n")
    recognizer = Recognizer(grammar=tmp_path / "phrases")
    heard = [recognizer.transcribe(speak(text)).text for text in ("call quimbleton", "dial forty two")]
    assert heard == ["call quimbleton", "dial 42"]


def test_a_users_model_guesses_unless_it_is_of_another_language(phones, tmp_path, caplog):
    save_lm(build_lm([SENTENCE, "zorblax 42 北京"]), tmp_path / "lm")
    for _ in ("compiled", "cached"):
        caplog.clear()
        graph = load_ngram_graph(tmp_path / "lm", DictionarySources("en-us"), phones)
        assert graph.words[-2:] == ["zorblax", "42"] and "1 word(s): zorblax (Z" in caplog.text
    graph = load_ngram_graph(tmp_path / "lm", DictionarySources("en-us", words={"zorblax": "Z"}), phones)
    assert [len(graph.pronunciation(n)) for n in np.flatnonzero(graph.word_of == graph.words.index("zorblax"))] == [1]
    save_lm(build_lm(["avancez quatorze mètres puis tournez lentement"]), tmp_path / "lm")
    with pytest.raises(LexitreeError, match="same language"):
        load_ngram_graph(tmp_path / "lm", DictionarySources("en-us"), phones)


def test_added_and_boosted_words_compile_nothing(recognizer, phones, speak, monkeypatch):
    monkeypatch.delattr(vocabulary, "parse_lm")
    audio = speak("we use lexitree in the morning")
    assert "Lexitree" in Recognizer(words={"Lexitree": None}).transcribe(audio).text.split()
    sources = DictionarySources("en-us").with_words(["numba"])
    graph = extend_graph(recognizer._transcriber.engine.graph, sources, phones, ["the Zorblax 9000!"])
    assert graph.words[len(recognizer.vocabulary) :] == ["numba", "Zorblax", "9000"]


@pytest.mark.parametrize(("name", "plain"), [("José", "jose"), ("Zoë", "zoe"), ("Bjørn", "bjorn"), ("CAFÉ", "cafe")])
def test_english_lists_a_name_without_its_accents(name, plain):
    pronouncer = Pronouncer()
    assert pronouncer.knows(name) and pronouncer.pronounce(name) == pronouncer.pronounce(plain)


def test_accents_tell_words_apart_in_other_languages(tmp_path):
    (tmp_path / "fr.dict").write_text("mange m an j\nété e t e\n", "utf-8")
    assert not Pronouncer(tmp_path / "fr.dict").knows("mangé")
