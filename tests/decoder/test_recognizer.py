import dataclasses
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st
from lexitree.decoder import (
    ConfigError,
    ErrorCounts,
    Final,
    LexitreeError,
    Partial,
    Recognizer,
    Recording,
    SpeakerTransform,
    count_errors,
    read_test_set,
)
from support import SENTENCE


def events_of(stream, chunks):
    return [event for chunk in chunks for event in stream.feed(chunk)] + stream.finish()


def wer(recognizer, utterances, **options):
    return sum(
        (count_errors(u.text, recognizer.transcribe(u.audio, **options).text) for u in utterances), ErrorCounts()
    ).wer


def at_rate(utterance, rate, folder):
    """The same samples at another rate: a voice that the model fits less well."""
    soundfile.write(path := folder / f"{utterance.id}.wav", soundfile.read(utterance.audio.path)[0], rate)
    return dataclasses.replace(utterance, audio=Recording(path))


def test_words_have_ordered_times_and_confidences(clean, samples):
    times = [time for word in clean.words for time in (word.start, word.end)]
    assert times == sorted(times)
    assert 0 < times[0] < 0.4 < 2 < times[-1] <= clean.audio_seconds == len(samples) / 16000
    assert all(0 < word.confidence <= 1 for word in clean.words)
    assert clean.rtf > 0


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(0, 200_000), max_size=9), live=st.booleans(), rate=st.sampled_from([16000, 44100]))
def test_any_chunking_and_sample_type_gives_identical_events(cuts, live, rate, recognizer, samples):
    audio = soxr.resample(samples, 16000, rate)
    expected = events_of(recognizer.stream(rate, live=live), [audio])
    assert expected[-1].text == SENTENCE
    data, bounds = audio.tobytes(), [0, *sorted(cuts), None]
    for whole in (audio, audio / 32768, (audio / 32768).astype(np.float32), data):
        chunks = [whole[start:stop] for start, stop in pairwise(bounds)]
        assert events_of(recognizer.stream(rate, live=live), chunks) == expected


def test_one_sample_at_a_time(recognizer, samples, clean):
    assert events_of(recognizer.stream(live=False), samples[:, None])[0].words == clean.words


def test_bad_samples_are_refused(recognizer):
    for chunk in (np.zeros((9, 2)), np.zeros(9, np.int64), np.array([np.inf]), "text"):
        with pytest.raises(LexitreeError):
            recognizer.stream().feed(chunk)
    stream = recognizer.stream()
    stream.finish()
    with pytest.raises(LexitreeError, match="finished"):
        stream.feed(b"..")


def test_eight_threads_give_what_one_does(recognizer, samples):
    clips = [np.roll(samples, 3000 * number) for number in range(16)]
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(recognizer.transcribe, clips)) == list(map(recognizer.transcribe, clips))


@pytest.mark.parametrize(("network", "look_ahead"), [(False, 0), (True, 0.3)])
def test_live_events(network, look_ahead, samples):
    recognizer = Recognizer(network=network)
    turn = np.concatenate([samples, np.random.default_rng(0).integers(-3, 3, 24_000).astype(np.int16)])
    events = events_of(recognizer.stream(), np.array_split(np.tile(turn, 3), 500))
    finals, partials = ([event for event in events if isinstance(event, kind)] for kind in (Final, Partial))
    assert [final.text for final in finals] == [SENTENCE] * 3
    np.testing.assert_allclose(np.diff([final.words[1].start for final in finals]), len(turn) / 16000, atol=0.03)
    assert all(0.5 < final.time - final.words[-1].end < 1 for final in finals)
    assert len(partials) > 20
    assert max(partial.time - partial.end for partial in partials) < 0.2 + look_ahead

    patient = Recognizer(network=network, endpointing={"pause_seconds": 3})
    assert [e.text for e in events_of(patient.stream(), [np.tile(turn, 2)]) if isinstance(e, Final)] == [
        f"{SENTENCE} {SENTENCE}"
    ]


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("preset", ["default", "fast"])
def test_long_speech_is_cut_between_words_and_loses_none(preset, live, samples):
    audio, repeats = np.resize(samples[: len(samples) // 320 * 320], len(samples) // 320 * 320 * 30), 30
    recognizer = Recognizer(preset=preset, endpointing={"max_utterance_seconds": 4, "pause_seconds": 10})
    transcript = recognizer.transcribe(audio, live=live, lattice=True)
    starts = [word.start for word in transcript.words if word.word == "morning"]
    assert count_errors(f"{SENTENCE} " * repeats, transcript.text).wer < 3
    np.testing.assert_allclose(starts - np.arange(repeats) * len(audio) / repeats / 16000, starts[0], atol=0.05)
    assert count_errors(transcript.text, transcript.lattice.nbest(1)[0].text).wer < 2


def test_long_silence_in_a_file(recognizer, samples):
    hiss = np.random.default_rng(0).integers(-3, 3, 100 * 16000).astype(np.int16)
    transcript = recognizer.transcribe(np.concatenate([samples, hiss, samples]))
    assert transcript.text == f"{SENTENCE} {SENTENCE}"
    assert transcript.words[10].start - transcript.words[1].start == pytest.approx(100 + len(samples) / 16000, abs=0.03)


def test_fourteen_homophones(tmp_path, sample):
    spellings = [f"weather{letter}" for letter in "abcdefghijklmn"]
    (tmp_path / "lm").write_text(
        "\\data\\\nngram 1=22\n\\1-grams:\n"
        + "".join(
            f"{-1 if word in (*SENTENCE.split(), spellings[-1]) else -2} {word}\n"
            for word in [*spellings, *["the", "will", "be", "much", "better", "in", "morning", "</s>"]]
        )
    )
    recognizer = Recognizer(lm=tmp_path / "lm", words=dict.fromkeys(spellings, "W EH1 DH ER0"))
    assert recognizer.transcribe(sample).text == SENTENCE.replace("weather", spellings[-1])


def test_an_added_word_can_be_recognised(speak, recognizer):
    audio = speak("we use lexitree in the morning")
    assert "lexitree" not in recognizer.vocabulary
    assert "Lexitree" in Recognizer(words={"Lexitree": "L EH K S IH T R IY"}).transcribe(audio).text.split()
    with pytest.raises(LexitreeError, match="lacks: QQ"):
        Recognizer(words={"odd": "AA QQ"})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"preset": "fats"}, "did you mean 'fast'"),
        ({"search": {"baem": 9}}, "did you mean 'beam'"),
        ({"search": {"beam": -1}}, "between 1 and"),
        ({"search": {"max_hmms": 1.5}}, "whole number"),
        ({"scorer": {"topn": 2}}, "did you mean 'top_n'"),
        ({"scorer": {"kind": "svq", "codeword": 2}}, "did you mean 'codewords'"),
        ({"reject": True}, "needs a `grammar`"),
    ],
)
def test_bad_options(arguments, message):
    with pytest.raises(ConfigError, match=message):
        Recognizer(**arguments)


@pytest.mark.parametrize(("name", "peer"), [("en-us", 22.5), ("rm1-continuous", 31.4), ("wsj-semi-5state", 25.0)])
def test_an4_is_no_worse_than_with_pocketsphinx(name, peer, an4, data):
    recognizer = Recognizer(am=name if name == "en-us" else data / "models" / name, **an4)
    assert wer(recognizer, read_test_set(data / "speech/an4/test.tsv")) <= peer


@pytest.mark.parametrize(("name", "peer"), [("en-us", 29.6), ("hub4wsj-semi", 43.9)])
def test_librispeech_is_no_worse_than_with_pocketsphinx(name, peer, quick, data):
    assert wer(Recognizer(am=name if name == "en-us" else data / "models" / name), quick) <= peer


def test_a_dmp_model_decodes(data, speak):
    folder = data / "models/wsj-5k-lm"
    recognizer = Recognizer(lm=folder / "wlist5o.nvp.lm.DMP", dictionary=folder / "wlist5o.nvp.dict")
    assert "THE COMPANY SAID" in recognizer.transcribe(speak("the company said it expects higher sales")).text


def test_warping_undoes_a_change_of_voice(quick):
    # Read at another rate, every voice is a seventh higher.
    clips = [(u.text, soundfile.read(u.audio.path)[0]) for u in quick[::4]]
    recognizer, unwarped = (Recognizer(network=False, warp=warp) for warp in (True, False))
    on, off = (
        sum(count_errors(t, r.transcribe(c, 18300).text).errors for t, c in clips) for r in (recognizer, unwarped)
    )
    assert on < 0.8 * off


@pytest.mark.parametrize(("preset", "rate"), [("default", 16000), ("fast", 17600)])
def test_adaptation_lowers_the_errors(preset, rate, data, tmp_path):
    everyone = read_test_set(data / "speech/librispeech/dev.tsv")
    recognizer, learner = (Recognizer(preset=preset, network=False, warp=False, adapt=adapt) for adapt in (False, True))
    errors = np.zeros(3)
    for speaker in sorted({u.speaker for u in everyone})[:4]:
        spoken = [at_rate(u, rate, tmp_path) for u in everyone if u.speaker == speaker]
        recognizer.adapt([u.audio for u in spoken]).save(tmp_path / "voice.npz")
        stream = learner.stream(rate)
        events_of(stream, [np.pad(soundfile.read(u.audio.path)[0], 9000) for u in spoken])
        errors += [
            wer(recognizer, spoken, transform=t)
            for t in (None, SpeakerTransform.load(tmp_path / "voice.npz"), stream.transform)
        ]
    assert max(errors[1:]) < 0.92 * errors[0]
    with pytest.raises(LexitreeError, match="another acoustic model"):
        Recognizer(am=data / "models/hub4wsj-semi").stream(transform=stream.transform)


def test_no_speech_gives_the_identity_transform(recognizer):
    np.testing.assert_allclose(recognizer.adapt([np.zeros(9000)]).matrix, np.eye(39, 40), atol=1e-4)


def test_with_words_reads_no_dictionary_again(tmp_path):
    (tmp_path / "more.dict").write_text("zorblax Z AO R B L AE K S")
    first = Recognizer(keywords=["zorblax"], extra_dictionaries=[tmp_path / "more.dict"])
    (tmp_path / "more.dict").unlink()
    assert first.with_words({"quux": "K W AH K S"}).vocabulary == {"zorblax"}
