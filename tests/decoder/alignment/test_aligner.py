import json
import re

import numpy as np
import pocketsphinx
import pytest
import soundfile
from lexitree.decoder import Aligner, ConfigError, LexitreeError, Recognizer
from lexitree.decoder.acoustics.choice import SphinxModels
from lexitree.decoder.alignment.forcing import Forcer
from lexitree.lm.words.vocabulary import DictionarySources
from support import SENTENCE


@pytest.fixture(scope="module")
def aligner():
    return Aligner()


def test_phones_tile_their_words(aligner, sample):
    words = aligner.align(sample, "“The weather will be MUCH better—in the morning.”").words
    assert [word.word for word in words] == ["The", "weather", "will", "be", "MUCH", "better", "in", "the", "morning"]
    assert [phone.phone for phone in words[1].phones] == ["W", "EH", "DH", "ER"]
    for word, heard in zip(words, Recognizer(network=False).transcribe(sample).words, strict=True):
        assert [word.start] + [p.end for p in word.phones] == [p.start for p in word.phones] + [word.end]
        assert word.start == pytest.approx(heard.start, abs=0.03)


def test_word_and_phone_times_are_near_those_of_pocketsphinx(aligner, quick):
    peer, words, phones = pocketsphinx.Decoder(lm=None, loglevel="FATAL", bestpath=False), [], []
    for utterance in [u for u in quick if all(map(peer.lookup_word, u.text.lower().split()))][:20]:
        peer.set_align_text(utterance.text.lower())
        for prepare in (peer.set_alignment, peer.get_alignment):
            peer.start_utt()
            peer.process_raw(soundfile.read(utterance.audio.path, dtype="int16")[0].tobytes(), full_utt=True)
            peer.end_utt()
            found = prepare()
        theirs = [(w.start, [(p.name, p.start) for p in w]) for w in found if w.name[0] not in "<["]
        for own, (start, spoken) in zip(aligner.align(utterance.audio, utterance.text).words, theirs, strict=True):
            words.append(own.start - start / 100)
            if [p.phone for p in own.phones] == [name for name, _ in spoken]:
                phones += [p.start - frame / 100 for p, (_, frame) in zip(own.phones, spoken, strict=True)]
    assert np.mean(np.abs(words) < 0.051) > 0.9
    assert np.mean(np.abs(phones) < 0.021) > 0.9


@pytest.mark.parametrize("speed", [1.5, 2.2])
def test_every_phone_of_hurried_speech_gets_a_frame(aligner, samples, speed):
    pieces = samples[: len(samples) // 480 * 480].reshape(-1, 480)
    words = aligner.align(pieces[np.arange(0, len(pieces), speed).astype(int)].ravel(), SENTENCE).words
    assert sum(len(word.phones) for word in words) == 28
    assert all(phone.start < phone.end for word in words for phone in word.phones)


@pytest.mark.parametrize(("decibels", "share"), [(10, 0.95), (0, 0.85)])
def test_noise_hardly_moves_the_words(aligner, quick, decibels, share):
    random, near = np.random.default_rng(0), []
    for utterance in quick[::8]:
        clean = soundfile.read(utterance.audio.path)[0]
        noisy = clean + random.normal(0, clean.std() / 10 ** (decibels / 20), len(clean))
        starts = ([word.start for word in aligner.align(audio, utterance.text).words] for audio in (clean, noisy))
        near += list(np.abs(np.subtract(*starts)) < 0.051)
    assert np.mean(near) > share


def test_a_long_recording(aligner, samples):
    words = aligner.align(np.tile(samples, 40), f"{SENTENCE}. " * 40).words
    np.testing.assert_allclose(np.diff([word.start for word in words[8::9]]), len(samples) / 16000, atol=0.03)


def test_failures_say_why(aligner, samples):
    with pytest.raises(LexitreeError, match="no pronunciation for: 天気"):
        aligner.align(samples, "天気, 予報")
    with pytest.raises(LexitreeError, match="no words"):
        aligner.align(samples, " ... ")
    for nothing in (samples[:0], samples[:100], np.zeros(32000, np.int16)):
        with pytest.raises(LexitreeError, match="not in the audio"):
            aligner.align(nothing, SENTENCE)
    with pytest.raises(ConfigError, match="no preset 'fast'"):
        Aligner(preset="fast")


@pytest.mark.parametrize("network", [False, True])
def test_the_aligner_for_training_is_strict(network, default_model, samples):
    lexicon = DictionarySources("en-us", (), None).load(default_model.phones.names)
    force = Forcer(SphinxModels(default_model, network, {}, warp=False), lexicon)
    assert " ".join(word.word for word in force(samples, SENTENCE).words) == SENTENCE
    with pytest.raises(LexitreeError, match=r"aligned only \d+ of 90 words"):
        force(samples, f"{SENTENCE} " * 10)
    with pytest.raises(LexitreeError, match=r"aligned only (1[2-9]|2\d) of 36 words, up to"):
        force(np.tile(samples, 4), f"{SENTENCE} " * 2 + "six fish chase cheap juice past sixty sharp rocks " * 2)


def test_the_text_comes_back_as_it_was_written(aligner, samples):
    text = "“The weather,” will be MUCH better—in\n\n(the morning)."
    alignment = aligner.align(samples, f" {text}\n")
    assert alignment.written == text
    assert [word.written for word in alignment.words][:6] == ["“The", "weather,”", "will", "be", "MUCH", "better—"]
    assert "“The weather,” will be MUCH" in alignment.subtitles("vtt")


def test_progress_is_reported(aligner, sample):
    calls = []
    aligner.align(sample, SENTENCE, progress=lambda *call: calls.append(call))
    assert calls[0] == ("seconds aligned", 0, np.ceil(soundfile.info(sample).duration))


@pytest.mark.parametrize("name", ["rm1-continuous", "wsj-semi-5state"])
def test_other_sphinx_models(name, data, aligner, samples):
    words = Aligner(am=data / "models" / name).align(samples, SENTENCE).words
    expected = aligner.align(samples, SENTENCE).words
    np.testing.assert_allclose([word.start for word in words], [word.start for word in expected], atol=0.1)


def test_output_formats(cli, sample):
    assert json.loads(cli("align", sample, SENTENCE).out)["words"][0]["phones"][0]["phone"] == "DH"
    assert cli("align", sample, SENTENCE, "--format", "ctm", "--phones").out.split()[4] == "DH"
    grid = cli("align", sample, SENTENCE, "--format", "textgrid").out
    for tier in grid.split("item [")[2:]:
        bounds = re.findall(r"xmin = (\S+)\s+xmax = (\S+)\s+text", tier)
        assert len(bounds) == int(re.search(r"size = (\d+)", tier)[1]) > 9
        assert [stop for _, stop in bounds[:-1]] == [start for start, _ in bounds[1:]]


def test_a_set(cli, sample, tmp_path):
    rows = [("one", sample, SENTENCE), ("wrong", sample, "six fish chase cheap juice"), ("two", sample, SENTENCE)]
    (tmp_path / "set.tsv").write_text("id\taudio\ttext\n" + "".join("\t".join(map(str, row)) + "\n" for row in rows))
    command = "align", "--set", tmp_path / "set.tsv"
    run = cli(*command)
    assert run.failed_with("wrong", "not in the audio")
    assert [json.loads(line)["id"] for line in run.out.splitlines()] == ["one", "two"]
    assert cli(*command, "--jobs", 3).out == run.out
    cli(*command, "--format", "textgrid", "-o", tmp_path / "grids")
    assert sorted(path.name for path in (tmp_path / "grids").iterdir()) == ["one.TextGrid", "two.TextGrid"]
    assert cli(*command, "--format", "srt").failed_with("folder", code=2)
    assert cli(*command, "-o", tmp_path / "set.tsv").failed_with("would be lost", code=2)
    assert cli(*command, sample).failed_with("AUDIO and TEXT", code=2)
    assert cli("align", sample).failed_with("AUDIO and TEXT", code=2)


def test_what_a_pretrained_model_cannot_do_is_refused(cli, sample):
    for flags in (["--phones"], ["--network"], ["--dict", sample]):
        assert cli("align", sample, SENTENCE, "--preset", "best", *flags).failed_with(flags[0], code=2)
