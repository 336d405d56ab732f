"""The audio that people bring."""

import json
import os
import struct
import subprocess

import numpy as np
import pytest
import soundfile
import soxr
from lexitree.decoder import LexitreeError, Recognizer, Recording
from support import DECODE, SENTENCE


@pytest.fixture
def speech(samples):
    return samples / 32768


@pytest.fixture
def hear(recognizer, tmp_path):
    def transcribe(audio, rate=16000, channel=None, live=False, **options):
        # The name says nothing true of the content.
        soundfile.write(tmp_path / "audio.raw", audio, rate, **{"format": "WAV", "subtype": "PCM_16"} | options)
        return recognizer.transcribe(Recording(tmp_path / "audio.raw", channel=channel), live=live)

    return transcribe


@pytest.mark.parametrize(
    ("rate", "container", "subtype"),
    [
        (22050, "WAV", "PCM_24"),
        (44100, "WAVEX", "FLOAT"),
        (48000, "RF64", "PCM_32"),
        (44100, "WAV", "IMA_ADPCM"),
        (44100, "FLAC", "PCM_16"),
        (44100, "OGG", "VORBIS"),
        (48000, "OGG", "OPUS"),
        (44100, "MP3", "MPEG_LAYER_III"),
        (16000, "AIFF", "PCM_16"),
        (16000, "NIST", "PCM_16"),
    ],
)
def test_rates_and_formats(rate, container, subtype, hear, speech, caplog):
    assert hear(soxr.resample(speech, 16000, rate), rate, format=container, subtype=subtype).text == SENTENCE
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize("network", [None, False])
def test_eight_bit_samples(network, speech, tmp_path, caplog):
    soundfile.write(path := tmp_path / "a.wav", speech, 16000, "PCM_U8")
    assert Recognizer(network=network).transcribe(path).text == SENTENCE
    assert "WARNING" not in caplog.text


def test_odd_chunks_before_and_after_the_samples(recognizer, sample, clean, tmp_path):
    content, extra = sample.read_bytes(), b"LIST" + struct.pack("<I", 4001) + b"\x7f\x90z" * 1334
    (tmp_path / "a.wav").write_bytes(content[:36] + extra + content[36:] + extra)
    assert recognizer.transcribe(tmp_path / "a.wav") == clean


@pytest.mark.parametrize("suffix", ["m4a", "webm", "mp4"])
def test_containers_need_no_ffmpeg_program(suffix, recognizer, sample, program, tmp_path, monkeypatch):
    subprocess.run([program("ffmpeg"), "-v", "error", "-i", sample, tmp_path / f"a.{suffix}"], check=True)
    monkeypatch.setenv("PATH", "")
    assert recognizer.transcribe(tmp_path / f"a.{suffix}").text == SENTENCE


@pytest.mark.parametrize("size", [0, 0xFFFFFFFF])
def test_a_wav_of_unknown_length(size, shell, sample, recognizer, clean, tmp_path):
    content = sample.read_bytes()
    content = content[:4] + struct.pack("<I", size) + content[8:40] + struct.pack("<I", size) + content[44:]
    run = shell([DECODE, "-"], input=content)
    assert (run.out, "warning" in run.err) == (SENTENCE + "\n", False)
    (tmp_path / "a.wav").write_bytes(content)
    assert recognizer.transcribe(tmp_path / "a.wav") == clean


def test_raw_and_flac_on_a_pipe(shell, samples, tmp_path):
    assert shell([DECODE, "-", "--rate", 16000], input=samples.tobytes()).out == SENTENCE + "\n"
    assert shell([DECODE, "-"], input=samples.tobytes()).failed_with("--rate")
    soundfile.write(tmp_path / "a.flac", samples, 16000)
    run = shell([DECODE, "-", "--no-live", "--format", "json"], input=(tmp_path / "a.flac").read_bytes())
    assert json.loads(run.out)["text"] == SENTENCE


def test_a_rate_that_a_header_overrides_is_reported(recognizer, sample, caplog):
    assert recognizer.transcribe(sample, 8000).text == SENTENCE
    assert "its header says 16000 Hz" in caplog.text


def test_telephone_audio_warns_of_both_rates(hear, speech, caplog):
    assert hear(soxr.resample(speech, 16000, 8000), 8000, subtype="ULAW").words
    assert "8000 Hz but the model expects 16000 Hz" in caplog.text


@pytest.mark.parametrize("gains", [(1, 1), (0, 1), (1, 0), (1, -1)])
def test_stereo(gains, hear, speech, clean):
    assert hear(np.outer(speech, gains), subtype="FLOAT") == clean


def test_picking_a_channel(hear, speech):
    stereo = np.column_stack([np.zeros(len(speech)), speech])
    assert [hear(stereo, channel=channel).text for channel in (1, 2)] == ["", SENTENCE]
    with pytest.raises(LexitreeError, match="no channel 3"):
        hear(stereo, channel=3)


def test_level_offset_and_clipping(hear, speech, caplog):
    assert hear(speech / 31.6).text == hear(speech / 2 + 0.3).text == SENTENCE
    assert "clipped" not in caplog.text
    assert hear(np.clip(speech / np.percentile(np.abs(speech), 97), -1, 1)).text == SENTENCE
    assert "clipped" in caplog.text


@pytest.mark.parametrize("live", [False, True])
def test_digital_silence_and_steady_noise(live, hear, speech, clean):
    noise = np.random.default_rng(0).normal(0, 0.05, 160_000)
    hum = 0.1 * np.sin(np.arange(160_000) * 2 * np.pi * 50 / 16000)
    rumble = np.convolve(noise, np.ones(20) / 9)
    for nothing in (np.zeros(80_000), noise, hum, rumble, np.pad(noise, 16000)):
        assert hear(nothing, live=live).words == ()
    for padded in (np.pad(speech, 80_000), np.pad(speech, 80_000) + np.resize(noise, len(speech) + 160_000) / 300):
        words = hear(padded, live=live).words
        assert [word.word for word in words] == SENTENCE.split()
        np.testing.assert_allclose([word.start - 5 for word in words], [word.start for word in clean.words], atol=0.04)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("count", [0, 1, 100, 500])
def test_almost_no_samples(count, live, hear, speech):
    assert hear(speech[9000 : 9000 + count], live=live).words == ()


@pytest.mark.parametrize("container", ["WAV", "FLAC", "OGG", "MP3", "AIFF"])
def test_a_truncated_file_gives_what_is_there(container, recognizer, speech, tmp_path, caplog):
    soundfile.write(tmp_path / "a", np.tile(speech, 3), 16000, format=container)
    content = (tmp_path / "a").read_bytes()
    (tmp_path / "a").write_bytes(content[: int(0.6 * len(content))])
    assert recognizer.transcribe(tmp_path / "a").text.startswith(SENTENCE)
    assert "decoding what is there" in caplog.text


def test_a_clip_cut_inside_a_word(hear, speech, clean):
    middle = round(8000 * (clean.words[5].start + clean.words[5].end))
    assert hear(speech[:middle]).text.startswith("the weather will be much")


def test_bad_files_do_not_stop_a_batch(cli, sample, tmp_path):
    soundfile.write(tmp_path / "nan.wav", np.full(999, np.nan), 16000, subtype="FLOAT")
    (tmp_path / "text.wav").write_text("This is no audio.\n" * 50)
    (tmp_path / "empty.wav").touch()
    names = ["nan.wav", "text.wav", "empty.wav", "absent.wav"]
    run = cli("decode", *(tmp_path / name for name in names), tmp_path, sample)
    assert (run.code, run.out) == (1, f"sample\t{SENTENCE}\n")
    errors = [line for line in run.err.splitlines() if line.startswith("error: ")]
    assert [name in line for name, line in zip([*names, "directory"], errors, strict=True)] == [True] * 5


def test_no_permission_and_no_audio(cli, sample, tmp_path, monkeypatch):
    assert cli("decode", "--set", tmp_path).failed_with(tmp_path, "no audio")

    def refuse(path, mode):
        raise PermissionError(13, os.strerror(13), path)

    # Tests may run as root, whom no file refuses.
    monkeypatch.setattr("lexitree.frontend.audio.files.open", refuse, raising=False)
    assert cli("decode", sample).failed_with(sample, "Permission denied")
