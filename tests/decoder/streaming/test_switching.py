"""A stream inside an application: switching, resetting, the start of speech, and the manual's assistant."""

import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from lexitree.decoder import Final, LexitreeError, Partial, Recognizer, SpeechStart
from lexitree.decoder.streaming.segmenter import Segmenter
from support import SENTENCE

SECOND = np.zeros(16_000, np.int16)


@pytest.fixture(scope="module")
def wake():
    return Recognizer(keywords=["the weather"])


def fed(stream, audio, size):
    return [event for at in range(0, len(audio), size) for event in stream.feed(audio[at : at + size])]


def texts(events):
    return [event.text for event in events if isinstance(event, Final) and event.words]


def test_the_manuals_assistant(speak, tmp_path, monkeypatch, capsys):
    said = ["call john smith", "hey computer call mary jones", "hey computer what a lovely day it is today"]
    said += ["hey computer take a note", SENTENCE, "hey computer call john smith"]
    parts = [part for text in said for part in (soundfile.read(speak(text), dtype="int16")[0], SECOND, SECOND, SECOND)]
    soundfile.write(tmp_path / "request.wav", np.concatenate(parts), 16_000)
    manual = (Path(__file__).parents[3] / "docs/applications.md").read_text()
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", manual)), {})
    answers = ["calling 555-0199", "sorry?", f"noted: {SENTENCE}", "calling 555-0100"]
    assert capsys.readouterr().out.splitlines() == answers


def test_no_audio_is_lost_whatever_the_chunks(wake, recognizer, samples, clean):
    audio, outcomes = np.concatenate([samples, *[SECOND] * 12]), []
    for size in (317, len(audio)):
        stream, events, is_awake = wake.stream(), [], False
        for at in range(0, len(audio), size):
            events += stream.feed(audio[at : at + size])
            if events and not is_awake:
                events, is_awake = stream.switch(recognizer), True
        outcomes.append(events + stream.finish())
    assert outcomes[0] == outcomes[1] and texts(outcomes[0]) == ["will be much better in the morning"]
    last = [event for event in outcomes[0] if isinstance(event, Final)][-1]
    assert last.words[-1].start == pytest.approx(clean.words[-1].start, abs=0.06) and last.end < last.time


def test_a_rejected_command_can_be_heard_again_as_dictation(recognizer, samples):
    stream = recognizer.with_grammar(["turn on the light"], reject=True).stream()
    (final,) = [event for event in stream.feed(np.concatenate([samples, *[SECOND] * 3])) if isinstance(event, Final)]
    assert final.rejected and not texts(stream.switch(recognizer))
    assert texts(stream.switch(recognizer, after=0, written=True)) == [SENTENCE.capitalize()]


def test_written_text_and_speakers_go_on_after_a_switch(recognizer, samples):
    audio, writing = np.concatenate([samples, SECOND, SECOND]), {"written": True, "spoken_punctuation": True}
    stream = recognizer.stream(speakers=[(0, 60, "Ann")], endpointing=None, **writing)
    events = stream.feed(audio) + stream.switch(recognizer, **writing) + stream.feed(audio)
    finals = [event for event in events if isinstance(event, Final) and event.words]
    assert "".join(word.spaced for final in finals for word in final.words) == f"{SENTENCE.capitalize()} {SENTENCE}"
    assert {final.speaker for final in finals} == {"Ann"}
    stream.reset()
    assert texts(stream.feed(audio)) == [SENTENCE.capitalize()]


def test_a_switch_withdraws_the_guess_and_keeps_a_long_utterance(wake, recognizer, samples, clean):
    stream, speech = (
        recognizer.stream(),
        samples[int(16_000 * clean.words[0].start) : int(16_000 * clean.words[-1].end)],
    )
    assert not texts(fed(stream, np.tile(speech, 7), 8000)) and stream.audio_seconds > 12
    withdrawn, *found = stream.switch(wake)
    assert (type(withdrawn), withdrawn.text) == (Partial, "") and found[0].start < 0.3


def test_what_cannot_be_switched(wake, recognizer):
    stream = wake.stream()
    fed(stream, np.tile(SECOND, 13), 16_000)
    with pytest.raises(LexitreeError, match=r"only the audio after 2\.00 s"):
        stream.switch(recognizer, after=1)
    with pytest.raises(LexitreeError, match="final result, or seconds"):
        stream.switch(recognizer, after=float("nan"))
    with pytest.raises(LexitreeError, match="only a live stream"):
        recognizer.stream(live=False).switch(wake)
    assert stream.feed(SECOND) == []


def test_a_reset_stream_is_like_a_new_one(recognizer, samples):
    stream = recognizer.stream(written=True)
    first = stream.feed(samples) + stream.finish()
    stream.reset()
    stream.feed(samples[:20_000].tobytes() + b"x")
    stream.reset()
    assert stream.audio_seconds == 0 and stream.feed(samples.tobytes()) + stream.finish() == first and texts(first)


def test_speech_starts_are_given_to_those_who_ask(wake, recognizer, samples, clean):
    hiss = np.random.default_rng(0).integers(-99, 99, 32_000).astype(np.int16)
    audio = np.concatenate([hiss, samples, hiss, samples])
    assert not [event for event in recognizer.stream().feed(audio) if isinstance(event, SpeechStart)]
    whole = recognizer.stream(speech_start=True).feed(audio)
    assert whole == fed(recognizer.stream(speech_start=True), audio, 333)
    starts = [event for event in whole if isinstance(event, SpeechStart)]
    begins = clean.words[0].start + np.array([2, 4 + len(samples) / 16_000])
    assert [event.start for event in starts] == pytest.approx(begins, abs=0.2) and whole[0] == starts[0]
    assert all(event.time - event.start < 0.5 for event in starts)

    stream = wake.stream(speech_start=True)
    events = stream.feed(audio[:56_000]) + stream.switch(recognizer) + stream.feed(audio[56_000:])
    assert [event for event in events if isinstance(event, SpeechStart)] == starts


def interrupt_once(monkeypatch, action):
    def interrupted(*_):
        monkeypatch.undo()
        action()

    monkeypatch.setattr(Segmenter, "_run", interrupted)


def press_control_c():
    raise KeyboardInterrupt


def test_an_interrupted_call_loses_no_live_audio(recognizer, samples, monkeypatch):
    stream = recognizer.stream()
    stream.feed(samples[:16_000])
    interrupt_once(monkeypatch, press_control_c)
    with pytest.raises(KeyboardInterrupt):
        stream.feed(samples[16_000:])
    assert texts(stream.finish()) == [SENTENCE]


def test_an_interrupted_file_stream_says_so(recognizer, samples, monkeypatch, caplog):
    stream = recognizer.stream(live=False)
    monkeypatch.setattr(stream._pipeline.decoding, "accept", lambda _: press_control_c())
    with pytest.raises(KeyboardInterrupt):
        stream.feed(np.tile(samples, 2))
    with pytest.raises(LexitreeError, match="interrupted"):
        stream.feed(samples)
    assert stream.finish() == [] and "interrupted" in caplog.text


def test_a_signal_handler_cannot_enter_a_call(recognizer, samples, monkeypatch):
    stream = recognizer.stream()
    interrupt_once(monkeypatch, stream.finish)
    with pytest.raises(LexitreeError, match="inside its own call"):
        stream.feed(samples)
    assert texts(stream.finish()) == [SENTENCE]
