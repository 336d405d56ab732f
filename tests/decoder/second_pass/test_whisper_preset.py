"""Whisper base through the API and the command line."""

import itertools
import json
import pickle
import sys
import threading

import numpy as np
import pytest
import soundfile
from lexitree.decoder import Aligner, ConfigError, Final, Partial, Recognizer, count_errors, read_test_set
from lexitree.decoder.second_pass.aligner import WindowAligner
from lexitree.decoder.second_pass.first_pass import Frames
from lexitree.decoder.second_pass.window_decoder import WindowDecoder
from lexitree.decoder.transcribers.whisper import _trie_of
from lexitree.frontend.audio.samples import Resampler
from lexitree.models.whisper.model import Worker
from support import SENTENCE

WRITTEN = "The weather will be much better in the morning."
RATE = 16000


def silence(seconds):
    return np.zeros(round(seconds * RATE), np.int16)


def tune(seconds):
    times = np.arange(seconds * RATE) / RATE
    pitch = 262 * 2 ** (np.random.default_rng(0).integers(13, size=4 * seconds)[(4 * times).astype(int)] / 12)
    return (3000 * np.sin(2 * np.pi * np.cumsum(pitch) / RATE) * np.exp(-6 * (times % 0.25))).astype(np.int16)


@pytest.fixture(scope="module")
def foreign(data):
    return {code: read_test_set(data / f"speech/languages/{code}.tsv")[0] for code in ("de", "ja")}


@pytest.fixture(scope="module")
def reading(quick):
    """About 15 s of one voice."""
    audio = np.concatenate([soundfile.read(u.audio.path, dtype="int16")[0] for u in quick[:2]])
    return audio, " ".join(u.text for u in quick[:2])


def test_a_file_is_punctuated_and_timed(whisper, sample):
    heard, true = whisper.transcribe(sample), Aligner().align(sample, SENTENCE)
    assert (heard.text, heard.language, heard.unreliable) == (WRITTEN, "en", ())
    assert max(abs(a.start - b.start) for a, b in zip(heard.words, true.words, strict=True)) < 0.07
    assert np.mean([word.confidence for word in heard.words]) > 0.9 and heard.timings.acoustic > 0


def test_times_survive_the_silence_that_is_left_out(whisper, samples):
    heard = whisper.transcribe(np.concatenate([silence(4), samples, silence(40), samples // 30]))
    assert [segment.text for segment in heard.segments] == [WRITTEN] * 2
    first = whisper.transcribe(samples).words[1].start
    wanted = [4 + first, 44 + len(samples) / RATE + first]
    assert [segment.words[1].start for segment in heard.segments] == pytest.approx(wanted, abs=0.05)


@pytest.mark.parametrize("live", [False, True])
def test_silence_noise_and_music_give_no_words(whisper, live):
    hiss = np.random.default_rng(0).normal(0, 500, 4 * RATE).astype(np.int16)
    for audio in (silence(0), silence(1 / RATE), silence(3), hiss, tune(5)):
        assert whisper.transcribe(audio, live=live, prompt="Thank you.").words == ()


def test_a_voice_that_the_detector_misses_is_heard(whisper, samples, monkeypatch):
    monkeypatch.setattr(Frames, "is_speech", property(lambda frames: np.zeros(frames.count, bool)))
    heard = whisper.transcribe(np.concatenate([silence(5), samples]))
    assert heard.text == WRITTEN and heard.words[1].start == pytest.approx(5.3, abs=0.2)


def test_one_setting_turns_the_detector_off(monkeypatch):
    heard, encode = [], Worker.encode
    monkeypatch.setattr(Worker, "encode", lambda *given, **more: heard.append(len(given[2])) or encode(*given, **more))
    Recognizer(preset="whisper", search={"speech_threshold": 0}).transcribe(silence(2))
    assert heard[0] >= 196


def test_other_languages_are_detected_and_translated(whisper, foreign):
    german, japanese = (whisper.transcribe(foreign[code].audio) for code in ("de", "ja"))
    assert (german.language, japanese.language) == ("de", "ja")
    assert count_errors([u.text for u in foreign.values()], [german.text, japanese.text]).wer < 40
    assert " " not in japanese.text and 2 < len(japanese.words) < len(japanese.text) / 2
    assert all(a.start < a.end <= b.start for a, b in itertools.pairwise(german.words))
    english = whisper.transcribe(foreign["ja"].audio, language="ja-JP", translate=True)
    assert english.text.isascii() and " " in english.text and english.language == "ja"


@pytest.fixture(scope="module")
def german(data):
    return read_test_set(data / "speech/languages/de.tsv")


def at_model_rate(utterance):
    samples, rate = soundfile.read(utterance.audio.path, dtype="float32")
    return (Resampler(rate, RATE)(samples, True) * 30_000).astype(np.int16)


def test_the_language_may_change_inside_a_window(whisper, samples, german):
    heard = whisper.transcribe(np.concatenate([samples, at_model_rate(german[1]), samples]))
    assert [segment.language for segment in heard.segments] == ["en", "de", "en"] and not heard.unreliable
    assert heard.segments[2].text == WRITTEN and "Bruder" in heard.segments[1].text


def test_a_turn_that_a_translation_passes_over_is_decoded_again(whisper, german, monkeypatch):
    first, second = at_model_rate(german[1]), at_model_rate(german[3])
    decode = Worker.decode

    def first_turn_alone(worker, requests, *more):
        (text,) = decode(worker, requests, *more)
        kept = int(np.count_nonzero(text.starts[:-1] < 50 * (len(first) / RATE - 1)))
        return [
            text._replace(
                tokens=text.tokens[:kept],
                log_probabilities=text.log_probabilities[: kept + 1],
                starts=text.starts[: kept + 1],
            )
        ]

    monkeypatch.setattr(Worker, "decode", first_turn_alone)
    heard = whisper.transcribe(np.concatenate([first, second]), language="de", translate=True)
    assert heard.words[-1].start > len(first) / RATE + 1


def test_a_boost_works_without_spaces(whisper_model):
    phrases = _trie_of(whisper_model, ["漢字", "Kay"])
    encode = whisper_model.tokenizer.encode
    assert encode("漢字")[0] in phrases and encode("Kay")[0] not in phrases


def test_doubted_words_that_match_no_sound_are_dropped(whisper, speak, monkeypatch):
    def doubted(text):
        return text._replace(no_speech=0.55, log_probabilities=np.full(len(text.starts), -1.2))

    spoiling(monkeypatch, doubted, 0)
    audio = speak("thank you")
    assert whisper.transcribe(audio).text == "Thank you."
    monkeypatch.setattr(WindowAligner, "_look_up", lambda *_: [])
    assert Recognizer(preset="whisper").transcribe(audio).words == ()


def test_a_switch_keeps_long_speech_that_has_no_partial_results(whisper, recognizer, samples, clean):
    speech = samples[int(RATE * clean.words[0].start) : int(RATE * clean.words[-1].end)]
    stream = whisper.stream(language="de")
    assert not [event for _ in range(7) for event in stream.feed(speech)] and stream.audio_seconds > 12
    assert stream.switch(recognizer)[-1].text.count("weather") == 7


def test_a_live_fault_with_no_words_is_reported(whisper, samples, monkeypatch):
    spoiling(monkeypatch, lambda text: stopped_early(text, is_cut=True)._replace(tokens=()), 0)
    assert whisper.transcribe(samples, live=True, language="de").unreliable


def test_a_thread_may_outlive_the_main_one(shell):
    program = """
import threading
from lexitree.decoder.second_pass.work_queue import _Threads

def listen():
    threading.main_thread().join()
    print(_Threads(1).submit(lambda: "heard").result())

threading.Thread(target=listen).start()
"""
    assert shell([sys.executable, "-c", program]).out == "heard\n"


def test_short_english_commands_stay_english(whisper, data):
    clips = read_test_set(data / "speech/keywords/dev.tsv")[::15]
    assert {whisper.transcribe(clip.audio).language for clip in clips} == {"en"}


def test_english_with_an_accent_is_not_taken_for_the_speakers_language(whisper, data):
    spoken = [u for u in read_test_set(data / "speech/librispeech/other.tsv") if u.speaker == "3663"][:3]
    heard = [whisper.transcribe(utterance.audio) for utterance in spoken]
    assert [one.language for one in heard] == ["en"] * 3
    assert count_errors([u.text for u in spoken], [one.text for one in heard]).wer < 30


def test_a_prompt_and_a_boost_teach_a_spelling(whisper, speak):
    audio = speak("please ask caitlin about the report")
    assert "Kaytlynn" not in whisper.transcribe(audio).text
    assert "Kaytlynn" in whisper.transcribe(audio, prompt="Kaytlynn wrote the report.").text
    boosted = pickle.loads(pickle.dumps(whisper.with_words(boost=["Kaytlynn"])))
    assert "Kaytlynn" in boosted.transcribe(audio, beam_size=3).text


def spoiling(monkeypatch, spoil, longer_than):
    """Whisper goes wrong in every window that is longer than so many seconds."""
    decode = Worker.decode

    def spoilt(worker, requests, *more):
        texts = zip(requests, decode(worker, requests, *more), strict=True)
        return [spoil(text) if worker._frames[own.window] > 50 * longer_than else text for own, text in texts]

    monkeypatch.setattr(Worker, "decode", spoilt)


def stopped_early(text, is_cut=False):
    return text._replace(
        tokens=text.tokens[:1], log_probabilities=text.log_probabilities[:2], starts=text.starts[:2], is_cut=is_cut
    )


@pytest.mark.parametrize("is_loop", [False, True])
def test_a_window_that_goes_wrong_is_decoded_again(whisper, reading, monkeypatch, is_loop):
    audio, text = reading
    spoiling(monkeypatch, lambda text: stopped_early(text, is_loop), len(audio) / RATE - 1.5)
    heard = whisper.transcribe(audio, language="en")
    assert count_errors(text, heard.text).wer < 20 and not heard.unreliable


def test_what_stays_wrong_is_marked(cli, sample, monkeypatch):
    spoiling(monkeypatch, stopped_early, 0)
    run = cli("decode", "--preset", "whisper", sample, "--format", "json")
    result = json.loads(run.out)
    assert result["text"] == "The" and result["language"] == "en"
    assert result["unreliable"] == [pytest.approx({"start": 0.3, "end": 2.2}, abs=0.3)]
    assert "sample.wav: words may be missing or invented from 0." in run.err


def test_neither_threads_nor_chunks_change_a_result(whisper, reading, monkeypatch):
    threads, decode = set(), WindowDecoder.__call__
    monkeypatch.setattr(
        WindowDecoder, "__call__", lambda *given: threads.add(threading.current_thread()) or decode(*given)
    )
    options = {"endpointing": {"max_utterance_seconds": 4}}
    alone = whisper.transcribe(reading[0], **options)
    assert threads == {threading.current_thread()}
    stream = whisper.stream(live=False, jobs=2, **options)
    events = [event for chunk in np.array_split(reading[0], 37) for event in stream.feed(chunk)] + stream.finish()
    assert tuple(word for final in events for word in final.words) == alone.words
    assert len(threads) > 1 and stream.timings.acoustic > alone.timings.acoustic / 4


def test_partial_results_go_on_while_whisper_works(whisper, samples, monkeypatch):
    may_work, decode = threading.Event(), WindowDecoder.__call__
    monkeypatch.setattr(WindowDecoder, "__call__", lambda *given: may_work.wait(60) and decode(*given))
    stream = whisper.stream()
    waiting = stream.feed(np.concatenate([samples, silence(1.5), samples, silence(0.4)]))
    may_work.set()
    assert all(isinstance(event, Partial) for event in waiting) and waiting[-1].text.count("weather") == 2
    finals = [event for event in stream.finish() if isinstance(event, Final)]
    assert [final.text for final in finals] == [WRITTEN] * 2


def test_spoken_punctuation(whisper, speak):
    audio = speak("are you coming question mark new line thank you")
    text = whisper.transcribe(audio, live=True, written=True, spoken_punctuation=True).text
    assert text.startswith("Are you coming?\nThank you")


def test_a_batch_resumes_with_its_languages(cli, sample, foreign, tmp_path):
    (tmp_path / "set.tsv").write_text(
        f"audio\ttext\n{sample}\t{SENTENCE}\n{foreign['ja'].audio.path}\t{foreign['ja'].text}\n", "utf-8"
    )
    arguments = ["decode", "--preset", "whisper", "--set", tmp_path / "set.tsv", "-o", tmp_path / "out.json"]
    assert "OOV 0.0%); language: en, ja" in cli(*arguments).err
    first = (tmp_path / "out.json").read_text("utf-8")
    assert cli(*arguments, "--resume").code == 0 and (tmp_path / "out.json").read_text("utf-8") == first
    assert [json.loads(line)["language"] for line in first.splitlines()] == ["en", "ja"]
    assert cli(*arguments, "--resume", "--translate").failed_with("translate", code=2)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--preset whisper --nbest 3", "--preset wav2vec2"),
        ("--preset whisper --lattices out", "--preset wav2vec2"),
        ("--preset whisper --grammar any.gram", "--preset wav2vec2"),
        ("--preset whisper --lm en-us", "--preset wav2vec2"),
        ("--preset whisper --keyword hello", "default preset"),
        ("--preset whisper --adapt", "cannot adapt"),
        ("--preset whisper -O search.beam=9", "only speech_threshold"),
        ("--preset whisper --language german", "no language 'german'"),
        ("--language de", "need --preset whisper"),
        ("--preset wav2vec2 --translate", "need --preset whisper"),
    ],
)
def test_what_cannot_apply_is_refused(cli, sample, flags, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("decode", sample, *flags.split()).failed_with(message, code=2)


@pytest.mark.parametrize("options", [{"lattice": True}, {"beam_size": 0}, {"language": 3}, {"jobs": "2"}])
def test_a_streams_options_are_checked(whisper, samples, options):
    with pytest.raises(ConfigError):
        whisper.transcribe(samples, **options)


def test_any_checkpoint_in_a_folder(cli, sample, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(sample.parents[1] / "tests/models/whisper")
    from tiny_whispers import random_whisper, save

    folder = save(random_whisper(num_mel_bins=128), tmp_path, generation={"is_multilingual": False})
    run = cli("decode", "--am", folder, sample, "--format", "json")
    assert run.code == 0 and json.loads(run.out)["unreliable"]
    assert cli("decode", "--am", folder, sample, "--language", "de").failed_with("only English", code=2)
    assert cli("decode", "--am", folder, sample, "--preset", "best").failed_with("--preset whisper", code=2)


def test_wav2vec2_is_another_name_for_best():
    from lexitree.decoder.config import Config

    assert Config.from_keys({"preset": "wav2vec2"}) == Config.from_keys({"preset": "best"})


def test_an_unsure_run_suggests_whisper(cli, data, quick):
    def last_line(audio):
        return cli("decode", "--preset", "fast", audio).err.splitlines()[-1]

    assert "--preset whisper" in last_line(data / "speech/real/meetings/dev00.flac")
    assert last_line(max(quick[:10], key=lambda u: len(u.text)).audio.path).startswith("RTF")
