import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import soundfile
from lexitree.common.arrays import LEAST_POSSIBLE
from lexitree.decoder import ConfigError, Final, LexitreeError, Recognizer
from lexitree.decoder.streaming.keyword_graph import phone_graph, phrase_graph
from lexitree.decoder.streaming.keyword_peaks import Peak, PeakPicker
from lexitree.decoder.streaming.keyword_search import KeywordSearch, SpottingCosts
from lexitree.models.phones import BEGIN, END
from support import DECODE, random_phones

PHRASES = ["much better", "In the morning!", "purple elephant"]
SENONES = 45


@pytest.fixture(scope="module", params=[True, False], ids=["network", "gaussians"])
def spotter(request):
    return Recognizer(keywords=PHRASES, network=request.param)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plain_hmm(phones, rows, scores, step):
    """Log transitions, and the scores [frames, states] of the best of some rows of the phone set."""
    square = np.vstack([phones.transitions[phones.matrix[rows[0]]], np.eye(phones.states + 1)[-1]])
    with np.errstate(divide="ignore"):
        return 0.7 * np.log(np.linalg.matrix_power(square, step)[:-1]), scores[:, phones.senones[rows]].max(axis=1)


def plain_step(hmm, states, entry, frame):
    moved = (states[:, None] + hmm[0][:, :-1]).max(axis=0)
    moved[0] = max(moved[0], entry)
    return moved + hmm[1][frame]


def plain_exit(hmm, states):
    return (states + hmm[0][:, -1]).max()


@pytest.mark.parametrize(("states", "step", "row_type"), [(3, 1, np.float32), (3, 2, np.int16), (5, 2, np.float32)])
def test_the_search_matches_a_plain_one_that_tries_every_start(states, step, row_type):
    random, frames, members = np.random.default_rng(states + step), 30, range(4)
    phones, columns = random_phones(random, states, SENONES, skips=True), random.permutation(SENONES)
    rows = random.normal(0, 100, (frames, SENONES)).astype(row_type)
    scores, variants = 0.01 * rows[:, columns], [b"\0\1", b"\2\0"]

    loop = []
    for phone in members:
        moves, best = plain_hmm(phones, np.flatnonzero(phones.base_of_row == phone), scores, step)
        loop.append((moves, 0.25 * scores[:, phones.senones[phone]] + 0.75 * best))
    paths, entry, totals = np.full((len(loop), states), -np.inf), 0.0, [0.0]
    for frame in range(frames):
        paths = [plain_step(hmm, own, entry, frame) for hmm, own in zip(loop, paths, strict=True)]
        entry = max(map(plain_exit, loop, paths)) - 1.5
        totals.append(np.max(paths))
    expected = np.full((frames, frames), -np.inf)
    for one, two in variants:
        first = plain_hmm(phones, np.unique(phones.row_in_context[BEGIN, one, :, two]), scores, step)
        second = plain_hmm(phones, np.unique(phones.row_in_context[END, two, one]), scores, step)
        for start in range(frames):
            early = late = np.full(states, -np.inf)
            for frame in range(start, frames):
                late = plain_step(second, late, plain_exit(first, early), frame)
                early = plain_step(first, early, 0 if frame == start else -np.inf, frame)
                ratio = plain_exit(second, late) - (totals[frame + 1] - totals[start])
                expected[frame, start] = max(expected[frame, start], ratio)

    graphs = phrase_graph([[variants]], phones, columns, step), phone_graph(members, phones, columns, step)
    search = KeywordSearch(*graphs, SpottingCosts(0.01, 0.25, 1.5, frames))
    findings = np.concatenate([search.advance(rows[:7]), search.advance(rows[7:])])
    evidence, starts = findings["evidence"], findings["start"]
    possible = np.isfinite(expected.max(axis=1))
    assert possible.sum() > 20 and np.array_equal(evidence[:, 0] > LEAST_POSSIBLE, possible)
    assert evidence[possible, 0] == pytest.approx(expected.max(axis=1)[possible], abs=1e-3)
    assert np.array_equal(starts[possible, 0], expected.argmax(axis=1)[possible])


def test_a_held_sound_gathers_no_evidence():
    phones, columns = random_phones(np.random.default_rng(0), 3, SENONES), np.arange(SENONES)
    graphs = phrase_graph([[[b"\0\1"]]], phones, columns, 2), phone_graph(range(4), phones, columns, 2)
    rows = np.where(columns >= phones.senones[: len(phones.names)].size, np.float32(3), np.zeros((2000, 1), np.float32))
    patient, impatient = (
        KeywordSearch(*graphs, SpottingCosts(1.0, 1.0, 1.0, n)).advance(rows)["evidence"].max() for n in (2000, 10)
    )
    assert impatient < 200 and patient > 2000


def test_peaks_that_compete_repeat_and_improve():
    picker = PeakPicker(wait=4, memory=100)
    rival, best, echo = Peak(1, 12, 0, 20), Peak(0, 15, 0, 22), Peak(0, 16, 1, 28)
    longer, again = Peak(2, 30, 0, 40), Peak(0, 11, 41, 60)
    reported = []
    for candidate in (rival, best, echo, longer, again):
        reported += picker.settled(candidate.stop - 1)
        picker.offer(candidate)
    assert (reported, picker.settled(63), picker.settled(64)) == ([best, longer], [], [again])


def test_a_phrase_that_lacks_a_word_does_not_silence_a_whole_one():
    picker, whole = PeakPicker(wait=4, memory=100), Peak(0, 15, 0, 20)
    for candidate in (whole, Peak(1, 30, 0, 22, is_whole=False)):
        picker.offer(candidate)
    assert (picker.settled(25), picker.settled(26)) == ([], [whole])
    picker.offer(Peak(1, 29, 0, 27))
    assert picker.settled(99) == []


def test_the_measures_of_a_path_match_plain_sums():
    """Scores so sharp that the best path is known: two words of two phones, with a state for each frame."""
    phones, columns = random_phones(np.random.default_rng(0), 3, SENONES), np.arange(SENONES)
    graph, loop = phrase_graph([[[b"\0\1"], [b"\2\0"]]], phones, columns, 1), phone_graph(range(4), phones, columns, 1)
    states, costs = np.flatnonzero(graph.word >= 0), SpottingCosts(1.0, 0.5, 1.0, 99, 0.5, 0.2)
    rows = np.random.default_rng(1).normal(0, 1, (len(states), SENONES)).astype(np.float32)
    search, scores = KeywordSearch(graph, loop, costs), []
    # With as many frames as states, only one path can finish.
    for row, state in zip(rows, states, strict=True):
        finding = search.advance(row[None])[0, 0]
        scores.append(search._paths[0].tokens["score"][state])
    sounds = [graph.columns[graph.first_column[n] : graph.first_column[n + 1]] for n in graph.sound[states]]
    arcs = [graph.arcs[graph.first_arc[state] : graph.first_arc[state + 1]] for state in states]
    moves = [own["weight"][own["source"] == before][0] for own, before in zip(arcs, [-1, *states], strict=False)]
    shortfalls = (
        rows[:, loop.columns].max(axis=1) - [row[own].max() for row, own in zip(rows, sounds, strict=True)] - moves
    )
    excess = shortfalls - np.array([0.5] * 3 + [0.2] * 6 + [0.5] * 3)
    assert finding["weakest_word"] == pytest.approx(np.diff(scores, prepend=0).reshape(2, 6).mean(1).min(), abs=1e-4)
    assert finding["first_word"] == pytest.approx(scores[5] / 6, abs=1e-4)
    assert finding["edge_shortfall"] == pytest.approx(shortfalls.reshape(2, 6).mean(1).max(), abs=1e-4)
    assert finding["worst_lapse"] == pytest.approx(
        max(excess[a:b].sum() for b in range(13) for a in range(13)), abs=1e-4
    )


@pytest.mark.parametrize(
    ("said", "keywords", "found"),
    [
        ("turn off the kitchen lights", ["turn on the kitchen lights"], ""),
        ("turn on the kitchen lights", ["turn on the kitchen lights"], "turn on the kitchen lights"),
        ("turn on the big kitchen lights", ["turn on the kitchen lights"], ""),
        ("computer", ["hey computer", "computer stop"], ""),
        ("screen off", ["screen on", "screen off"], "screen off"),
        ("kitchen lights off", ["kitchen lights", "kitchen lights off"], "kitchen lights off"),
        ("kitchen lights please", ["kitchen lights", "kitchen lights off"], "kitchen lights"),
    ],
)
def test_every_word_must_be_heard_and_phrases_compete(speak, said, keywords, found):
    spotter, speech = Recognizer(keywords=keywords), speak(said)
    assert [spotter.transcribe(speech, live=live).text for live in (False, True)] == [found] * 2


def test_a_breath_is_no_first_word(data):
    spotter = Recognizer(keywords=["hey computer"])
    assert not any(spotter.transcribe(path).words for path in (data / "speech/keywords/computer").glob("*.flac"))


def test_one_warning_lists_all_guessed_words(caplog):
    Recognizer(keywords=[f"zorblax{ending} please" for ending in "aeiou"])
    assert ["5 word(s)" in record.getMessage() for record in caplog.records if record.levelname == "WARNING"] == [True]


def test_phrases_are_found_at_their_words_times(spotter, sample, clean):
    found, words = spotter.transcribe(sample), clean.words
    assert found.text == "much better In the morning!"
    times = [time for word in found.words for time in (word.start, word.end)]
    assert times == pytest.approx([words[4].start, words[5].end, words[6].start, words[8].end], abs=0.15)
    assert all(0.5 <= word.confidence <= 1 for word in found.words)
    assert pickle.loads(pickle.dumps(spotter)).transcribe(sample) == found


def test_live_detections_are_prompt_whatever_the_chunks(spotter, samples):
    def events(size):
        stream, twice = spotter.stream(), np.concatenate([samples, samples, np.zeros(8000, np.int16)])
        return [event for at in range(0, len(twice), size) for event in stream.feed(twice[at : at + size])]

    found = events(333)
    assert found == events(100_000) and all(isinstance(event, Final) for event in found)
    assert [event.text for event in found] == PHRASES[:2] * 2
    assert max(event.time - event.words[0].end for event in found) <= 0.5


def test_nothing_is_found_in_nothing(spotter):
    times = np.arange(80_000) / 16000
    sounds = [np.zeros(0), np.zeros(1), 0 * times, np.random.default_rng(0).normal(0, 0.1, 80_000), 220 * times % 1 / 4]
    assert [spotter.transcribe(sound, live=live).words for sound in sounds for live in (False, True)] == [()] * 10


def test_half_a_phrase_does_not_wait_for_the_other(spotter, samples, clean):
    middle, pause = int(16000 * clean.words[5].start), np.random.default_rng(0).normal(0, 3, 80_000).astype(np.int16)
    found = spotter.transcribe(np.concatenate([samples[:middle], pause, samples[middle:]]))
    assert all(word.end - word.start < 2 for word in found.words) and found.words[-1].word == PHRASES[1]


def test_sensitivity_is_one_minus_the_least_confidence(sample):
    def found(keywords, sensitivity):
        return Recognizer(keywords=keywords, sensitivity=sensitivity, network=False).transcribe(sample).words

    (heard,) = found("much butter", 1)
    enough, too_little = 1.02 - heard.confidence, 0.98 - heard.confidence
    assert (found(["much butter"], enough), found(["much butter"], too_little)) == ((heard,), ())
    assert (found({"much butter": enough}, 0), found([f"much butter /{too_little:.3f}/"], 1)) == ((heard,), ())


def test_no_language_model_is_read(monkeypatch, sample):
    monkeypatch.setattr("lexitree.lm.words.vocabulary.lm_path", None)
    spotter = Recognizer(keywords=["zog"], preset="accurate").with_words({"zog": "M AH CH B EH T ER"})
    assert (spotter.transcribe(sample).text, spotter.keywords, spotter.adapts) == ("zog", {"zog": 0.5}, False)


def test_another_sphinx_model_and_language(data):
    folder = data / "models/french-ptm"
    phrases = ["avance de dix mètres", "recule de deux mètres"]
    spotter = Recognizer(am=folder, dictionary=folder / "dict.txt", keywords=phrases)
    assert spotter.transcribe(folder / "goforward_fr.wav").text == phrases[0]


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ({"keywords": []}, "no keywords"),
        ({"keywords": ["?!"]}, "has no words"),
        ({"keywords": [3]}, "must be text"),
        ({"keywords": ["computer /1.5/"]}, "from 0 to 1"),
        ({"keywords": ["computer /0,7/"]}, "from 0 to 1"),
        ({"keywords": ["computer"], "sensitivity": float("nan")}, "from 0 to 1"),
        ({"keywords": ["computer"], "lm": "en-us"}, "no language model"),
        ({"keywords": ["computer"], "adapt": True}, "does not adapt"),
    ],
)
def test_bad_arguments(arguments, problem):
    with pytest.raises(LexitreeError, match=problem):
        Recognizer(**arguments)


def test_it_learns_no_transform(spotter, sample):
    with pytest.raises(ConfigError, match="does not adapt"):
        spotter.adapt([sample])


def test_a_file_of_keywords_a_config_and_a_set(cli, sample):
    Path("own").mkdir()
    Path("own/list").write_text("# mine\nmuch better /1e-20/\n\nzog\t0.1\nin the morning /0.6/\n", "utf-8-sig")
    Path("own/c.toml").write_text('keywords = "list"\nkeyword = ["purple elephant"]\nsensitivity = 0.4')
    expected = {"much better": 0.4, "zog": 0.1, "in the morning": 0.6, "purple elephant": 0.4}
    assert Recognizer.from_config("own/c.toml").keywords == expected
    Path("set.tsv").write_text(f"id\taudio\ttext\na\t{sample}\tmuch better, zog\nb\t{sample}\tmuch better\n")
    arguments = ["decode", "--set", "set.tsv", "--config", "own/c.toml", "-o", "out.json"]
    run = cli(*arguments)
    assert all(text in run.err for text in ("PocketSphinx's", "safe", "missed 1 of 3 keywords, with 2 false")), run.err
    result = json.loads(Path("out.json").read_text().splitlines()[0])
    assert [word["word"] for word in result["words"]] == ["much better", "in the morning"]
    assert result["text"] == "much better in the morning"
    Path("own/list").write_text("much better")
    assert cli(*arguments, "--resume").failed_with("changed settings (keywords)", code=2)
    assert cli(*arguments[:-1], "own/list").failed_with("also an input", code=2)


def test_a_pipe_and_a_ctm(shell, sample):
    command = [DECODE, "-", "--keyword", "much better", "--format", "ctm"]
    (line,) = shell(command, input=sample.read_bytes()).out.splitlines()
    assert line.split()[4:-1] == ["much_better"] and 0 < float(line.split()[2]) < soundfile.info(sample).duration


@pytest.mark.parametrize(
    "flags", [["--sensitivity", 0.3], ["--keyword", "computer", "--nbest", 2], ["--keyword", "computer", "--written"]]
)
def test_wrong_usage(cli, sample, flags):
    assert cli("decode", sample, *flags).failed_with("keyword", code=2)
