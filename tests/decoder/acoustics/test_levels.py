"""The network and the pretrained model, as users meet them."""

import copy
import itertools
import pickle
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from lexitree.decoder import ConfigError, ErrorCounts, Final, Partial, Recognizer, count_errors
from lexitree.decoder.acoustics.detection import GatedAcoustics
from lexitree.decoder.acoustics.gaussians import GaussianAcoustics
from lexitree.decoder.acoustics.network import NetworkAcoustics
from lexitree.frontend.voice.normalisation import Features
from lexitree.models import compress, load_model
from lexitree.models.scorer_choice import choose_scorer
from support import SENTENCE


@pytest.fixture(scope="module")
def best():
    return Recognizer(preset="best")


@pytest.fixture(scope="module", params=["gaussians", "network", "combined", "best"])
def level(request, recognizer):
    if request.param == "best":
        return request.getfixturevalue("best")
    if request.param == "gaussians":
        return Recognizer(network=False)
    return recognizer if request.param == "network" else Recognizer(search={"gaussian_weight": 0.3})


def errors(recognizer, utterances):
    counts = sum((count_errors(u.text, recognizer.transcribe(u.audio).text) for u in utterances), ErrorCounts())
    return counts.wer


def events_of(stream, pieces):
    return [event for piece in pieces for event in stream.feed(piece)] + stream.finish()


def not_speech():
    times = np.arange(8 * 16000) / 16000
    ringing = (np.sin(2 * np.pi * 440 * times) + np.sin(2 * np.pi * 480 * times)) * (times % 3 < 2)
    pitch = 262 * 2 ** (np.random.default_rng(3).integers(12, size=24)[(3 * times).astype(int)] / 12)
    tune = sum(np.sin(2 * np.pi * k * np.cumsum(pitch) / 16000) / k for k in (1, 2, 3)) * np.exp(-4 * (times % (1 / 3)))
    hiss = np.random.default_rng(0).normal(size=len(times))
    return [(3000 * sound + 10 * hiss).astype(np.int16) for sound in (ringing, tune, hiss * (times > 2))]


@pytest.mark.parametrize("live", [False, True])
def test_chunks_never_change_a_result(level, samples, live):
    audio = np.concatenate([samples, np.zeros(24000, np.int16), samples])
    events = events_of(level.stream(live=live), [audio])
    assert events == events_of(level.stream(live=live), np.split(audio, [1, 2, 500, 20001, 50000]))
    assert [e.text for e in events if isinstance(e, Final)] == ([SENTENCE] * 2 if live else [f"{SENTENCE} {SENTENCE}"])


@pytest.mark.parametrize("network", [True, False])
@pytest.mark.parametrize(("share", "expected"), [(0.2, ""), (0.5, SENTENCE)])
def test_words_need_more_than_a_moment_of_sure_speech(network, share, expected, samples, monkeypatch):
    kind = NetworkAcoustics if network else GatedAcoustics
    sure_frames = kind.sure_frames
    monkeypatch.setattr(kind, "sure_frames", lambda *arguments: share * sure_frames(*arguments))
    assert Recognizer(network=network).transcribe(samples).text == expected


@pytest.mark.parametrize(
    ("threshold", "log_odds", "frames", "is_sure"),
    [(0.95, 3.8, 50, True), (0.95, 3.8, 300, False), (0.95, 5, 3000, True), (0.99, 4.7, 99, True), (0.5, 3, 300, True)],
)
def test_the_detector_must_be_surer_of_a_longer_stretch(threshold, log_odds, frames, is_sure):
    gated = GatedAcoustics(GaussianAcoustics(*choose_scorer(load_model(), {}), None), threshold)
    features = Features(np.zeros((frames, 39)), np.zeros(frames, bool), np.full((frames, 1), log_odds))
    assert gated.sure_frames(features) == frames * is_sure


@pytest.mark.parametrize("count", [0, 1, 100, 700, 5000])
def test_next_to_no_audio_gives_nothing(level, count):
    assert (
        level.transcribe(np.ones(count, np.int16)).text == level.transcribe(np.ones(count, "i2"), live=True).text == ""
    )


@pytest.mark.parametrize("live", [False, True])
def test_sounds_give_no_words_and_do_not_spoil_the_speech_after_them(level, samples, live):
    for sound in not_speech():
        assert level.transcribe(np.concatenate([sound, samples]), live=live).text == SENTENCE


def test_noise_that_starts_in_mid_sentence_does_not_hold_up_the_final(level, samples):
    audio = np.concatenate([samples, np.zeros(6 * 16000)])
    audio[16000:] += np.random.default_rng(0).normal(0, 500, len(audio) - 16000)
    final = next(e for e in events_of(level.stream(), [audio / 32768]) if isinstance(e, Final))
    assert final.time < len(samples) / 16000 + 2


def test_the_network_removes_errors_alone_and_beside_any_scorer(recognizer, default_model, quick):
    some, svq = quick[::3], compress(default_model, "svq")
    assert errors(recognizer, some) < 0.85 * errors(Recognizer(network=False), some)
    beside, alone = Recognizer(am=svq), Recognizer(am=svq, network=False)
    assert beside.model_bytes == alone.model_bytes + recognizer.model_bytes
    assert errors(beside, some) < 0.85 * errors(alone, some)


def test_a_model_with_other_senones_has_no_network(data):
    with pytest.raises(ConfigError, match="train --network"):
        Recognizer(am=data / "models/rm1-continuous", network=True)


@pytest.mark.parametrize("preset", ["default", "best"])
def test_decoding_imports_no_torch(shell, sample, preset, best):
    code = f"import sys, lexitree.decoder as d; print(d.Recognizer(preset={preset!r}).transcribe(sys.argv[1]).text)"
    run = shell([sys.executable, "-c", code + "; print({'torch', 'huggingface_hub'} & set(sys.modules))", sample])
    assert run.out == f"{SENTENCE}\nset()\n", run.err


def test_a_used_recognizer_can_be_copied(level, sample):
    for original in (level, level.with_phrases(["the weather", "morning"], unknown=True)):
        words = original.transcribe(sample).words
        for other in (pickle.loads(pickle.dumps(original)), copy.deepcopy(original)):
            assert other.transcribe(sample).words == words
    assert [word.word for word in words] == ["the", "weather", "[unk]", "morning"]


def test_best_gives_partials_at_once_and_never_repeats_a_final(best, samples):
    events = events_of(best.stream(), [samples, np.zeros(32000, np.int16), samples[:20000]])
    first = next(place for place, event in enumerate(events) if isinstance(event, Final))
    assert isinstance(events[0], Partial) and events[0].time < 1.2 and events[first].time < 3.6
    assert not any("morning" in event.text for event in events[first + 1 :])


def test_a_partial_goes_when_best_hears_nothing(best, samples):
    events = events_of(best.with_phrases(["zebra"]).stream(), [samples[:9600], np.zeros(9 * 16000, np.int16)])
    assert all(event.time < 5 for event in events)


def test_speech_with_no_pause_is_cut_without_loss(best, quick):
    clips = [soundfile.read(u.audio.path, dtype="int16")[0] for u in quick[:10]]
    apart = [best.transcribe(clip) for clip in clips]
    tight = [c[int(t.words[0].start * 16000) : int(t.words[-1].end * 16000)] for c, t in zip(clips, apart, strict=True)]
    joined = best.transcribe(np.concatenate(tight))
    assert joined.audio_seconds > 45 and count_errors(" ".join(u.text for u in quick[:10]), joined.text).wer < 8
    assert abs(len(joined.words) - sum(len(t.words) for t in apart)) <= 2
    assert all(one.start < one.end <= other.start for one, other in itertools.pairwise(joined.words))


def test_what_cannot_apply_is_refused_in_one_line(cli, sample, tmp_path):
    name = "hf:facebook/wav2vec2-base-960h"
    assert cli("decode", "--preset", "best", "--adapt", sample).failed_with("adapt", code=2)
    assert cli("compress", "svq", "--am", name, "-o", tmp_path / "m.npz").failed_with("no Gaussians", code=2)
    assert cli("decode", "--greedy", sample).failed_with("pretrained", code=2)


@pytest.mark.parametrize("tempo", [0.5, 1.5])
def test_errors_rise_gently_with_the_tempo(recognizer, quick, program, tmp_path, tempo):
    plain, counts = quick[::4], ErrorCounts()
    for utterance in plain:
        change = ["-y", "-i", utterance.audio.path, "-filter:a", f"atempo={tempo}", tmp_path / "changed.wav"]
        subprocess.run([program("ffmpeg"), "-v", "error", "-nostdin", *change], check=True)
        counts += count_errors(utterance.text, recognizer.transcribe(tmp_path / "changed.wav").text)
    # A network that has heard only ordinary tempos makes twice its errors, or more.
    assert counts.wer < 1.75 * errors(recognizer, plain)


def test_a_wake_word_is_mostly_found_over_music_as_loud_as_the_voice(speak):
    spotter, tune, found = Recognizer(keywords=["hey computer"]), not_speech()[1].astype(float), 0
    for voice, start in itertools.product(["slt", "rms", "awb", "kal16"], [2, 5]):
        said, mixed = soundfile.read(speak("hey computer", voice))[0], tune / tune.std()
        mixed[start * 16000 :][: len(said)] += said / said.std()
        found += len(spotter.transcribe(0.05 * mixed, 16000).words)
    assert found >= 6
