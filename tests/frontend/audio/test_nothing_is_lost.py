"""All the audio that a file holds is read, at the times that a player shows, and what is amiss is said."""

import gzip
import io
import os
import shlex
import struct
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import soxr
from lexitree.decoder import LexitreeError, Recognizer, Recording
from lexitree.decoder.streaming.inputs import open_input
from lexitree.frontend.audio import files, microphone
from lexitree.frontend.audio.timeline import Timeline
from lexitree.frontend.features.settings import FrontendSettings
from support import SENTENCE

RATE = 16000


@pytest.fixture
def speech(samples):
    return samples / 32768


@pytest.fixture
def ffmpeg(program, sample, tmp_path, monkeypatch):
    """Runs in a folder where s.wav is the sample. Gives what it writes to stdout."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.wav").write_bytes(sample.read_bytes())
    command = [program("ffmpeg"), "-v", "error", "-y"]
    return lambda arguments: subprocess.run(command + shlex.split(arguments), check=True, capture_output=True).stdout


def read(audio, rate=None):
    """Samples at 16 kHz."""
    with open_input(audio, rate, FrontendSettings()) as source:
        found = np.concatenate([np.zeros(0, np.float32), *source.blocks])
    return found if source.rate == RATE else soxr.resample(found, source.rate, RATE)


def starts_of(speech, audio):
    """The seconds at which `audio` holds the whole of `speech`."""
    size = len(audio) + len(speech)
    fit = np.fft.irfft(np.fft.rfft(audio, size) * np.fft.rfft(speech, size).conj(), size) / (speech @ speech)
    starts = []
    while fit.max() > 0.65:
        starts.append(at := int(fit.argmax()))
        fit[np.arange(at - RATE, at + RATE) % size] = 0
    return sorted((start if start < len(audio) else start - size) / RATE for start in starts)


def encoded(audio, rate=RATE, **options):
    soundfile.write(file := io.BytesIO(), audio, rate, **{"format": "WAV"} | options)
    return file.getvalue()


class Trickle:
    """A socket-like file: it cannot seek, and gives a little at a time."""

    def __init__(self, content):
        self._file = io.BytesIO(content)

    def read(self, count):
        return self._file.read(min(count, 333))


@pytest.mark.parametrize(
    "arguments",
    [
        "-ar 44100 -q:a 2 -af apad=pad_dur=8 -f mp3",
        *(f"-f {name}" for name in ("flac", "aiff", "au", "caf", "adts", "webm", "asf", "nut")),
        "-ar 48000 -f mpegts",
        "-ar 48000 -f ac3",
        "-c:a flac -f oga",
        "-c:a mp3 -f wav",
        "-ac 8 -c:a pcm_s16le -f matroska",
    ],
)
def test_whole_files_that_were_written_to_a_pipe(arguments, ffmpeg, speech, caplog, capfd):
    content = ffmpeg(f"-i s.wav {arguments} -")
    audio = read(content if "nut" not in arguments else io.BytesIO(content))
    assert len(audio) / RATE == pytest.approx(len(speech) / RATE + 8 * ("apad" in arguments), abs=0.15)
    assert starts_of(speech * np.sqrt(audio @ audio / (speech @ speech)), audio) == pytest.approx([0], abs=0.08)
    assert (caplog.text, capfd.readouterr().err) == ("", "")


@pytest.mark.parametrize("suffix", ["mp3", "ogg", "opus", "flac", "wav", "aiff", "m4a", "tta", "voc", "wv"])
def test_joined_files_of_different_rates(suffix, ffmpeg, speech, tmp_path, caplog, capfd):
    ffmpeg(f"-i s.wav -ar 8000 a.{suffix} -ar 48000 -af pan=stereo|c0=c0|c1=c0 b.{suffix}")
    (tmp_path / "both").write_bytes(b"".join((tmp_path / f"{name}.{suffix}").read_bytes() for name in "ab"))
    audio = read("both")
    assert starts_of(speech, audio) == pytest.approx([0, len(speech) / RATE], abs=0.3)
    treble = [np.abs(np.fft.rfft(half[-len(speech) :]))[-len(speech) // 5 :].sum() for half in (speech, audio)]
    assert treble[1] > treble[0] / 2
    assert ("decoding" in caplog.text, "damaged" in caplog.text, capfd.readouterr().err) == (True, False, "")


@pytest.mark.parametrize("suffix", ["flac", "ogg", "opus", "mp3"])
def test_what_follows_damage_is_read(suffix, ffmpeg, speech, tmp_path, caplog, capfd):
    ffmpeg(f"-stream_loop 4 -i s.wav a.{suffix}")
    content = bytearray((tmp_path / f"a.{suffix}").read_bytes())
    content[len(content) // 2 : len(content) // 2 + 300] = bytes(range(150)) * 2
    starts = np.array(starts_of(speech, read(bytes(content)))) / (len(speech) / RATE)
    assert [*starts[:2], *starts[-2:]] == pytest.approx([0, 1, 3, 4], abs=0.08)
    assert ("damaged" in caplog.text, capfd.readouterr().err) == (True, "")


@pytest.mark.parametrize("suffix", ["m4a", "mkv", "mp3", "caf", "w64"])
def test_half_a_file_gives_half_with_a_warning(suffix, ffmpeg, speech, tmp_path, caplog):
    ffmpeg(f"-stream_loop 3 -i s.wav -movflags +faststart a.{suffix}")
    content = (tmp_path / f"a.{suffix}").read_bytes()
    assert (len(starts_of(speech, read(content))), caplog.text) == (4, "")
    assert len(starts_of(speech, read(content[: int(0.55 * len(content))]))) == 2
    assert "decoding what is there" in caplog.text


@pytest.mark.parametrize("opened", [io.BytesIO, Trickle])
def test_a_wav_whose_header_was_never_mended(opened, speech, caplog):
    content = encoded(speech)
    assert np.array_equal(read(opened(content[:40] + struct.pack("<I", 2 * RATE + 1) + content[44:])), speech)
    assert "goes on after the 1.0 s" in caplog.text
    assert np.array_equal(read(opened(content * 2)), np.tile(speech, 2))


def test_other_headers_that_state_too_little(speech, caplog):
    aiff, flac = bytearray(encoded(speech, format="AIFF")), bytearray(encoded(speech, format="FLAC"))
    struct.pack_into(">I", aiff, aiff.index(b"SSND") + 4, 8 + 2 * RATE)
    struct.pack_into(">I", flac, 22, RATE)
    for content in (aiff, flac):
        assert np.array_equal(read(content), speech)
    assert caplog.text.count("goes on after the 1.0 s") == 2


@pytest.mark.parametrize("tail", [b"ID3\3\0" + b"\x7f" * 900, b"\0_PMX" + struct.pack("<I", 900) + b"<" * 900])
def test_tags_after_a_wav_are_not_audio(tail, speech, caplog):
    assert (len(read(encoded(speech) + tail)), caplog.text) == (len(speech), "")


@pytest.mark.parametrize(("scale", "mask"), [(2**23, -1), (2**23, 0xFFFFFF), (2**31, -1)])
def test_24_bits_in_four_bytes(scale, mask, speech):
    data = ((speech * scale).astype("<i4") & mask).tobytes()
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, RATE, 4 * RATE, 4, 24)
    assert np.array_equal(read(b"RIFF\0\0\0\0WAVE" + form + b"data" + struct.pack("<I", len(data)) + data), speech)


def test_times_are_the_players(ffmpeg, speech):
    gap = rf"asetpts='PTS+if(gte(T\,4+{len(speech) / RATE - 0.01})\,5/TB\,0)'"
    ffmpeg("-stream_loop 1 -i s.wav two.wav")
    ffmpeg(f'-f lavfi -i color=s=32x32:r=5:d=20 -itsoffset 4 -i two.wav -af "{gap}" -c:v mpeg4 -c:a pcm_s16le a.mkv')
    expected = [4, 9 + len(speech) / RATE]
    assert starts_of(speech, read("a.mkv")) == pytest.approx(expected, abs=0.01)
    assert starts_of(speech, read(Recording("a.mkv", start=9))) == pytest.approx([expected[1] - 9], abs=0.01)


@pytest.mark.parametrize("suffix", ["mp3", "m4a", "flac", "ogg", "wav"])
def test_a_part_is_that_stretch_of_the_whole(suffix, ffmpeg):
    ffmpeg(f"-stream_loop 2 -i s.wav a.{suffix}")
    part, whole = read(Recording(f"a.{suffix}", start=5, end=7)), read(f"a.{suffix}")[5 * RATE : 7 * RATE]
    assert np.std(part - whole) < 0.1 * np.std(whole)


@pytest.mark.parametrize(
    ("timestamps", "gaps", "has_leapt"),
    [
        ([0, 1.05, 1.97, 3], [0, 0, 0, 0], False),
        ([2, 3, 10, 11], [2, 0, 6, 0], False),
        ([0, 1, 900, 3, 4], [0, 0, 0, 0, 0], False),
        ([0, 1, 2, 0, 1, 5], [0, 0, 0, 0, 0, 3], False),
        ([0, 1e9, 1e9 + 1, 1e9 + 4], [0, 0, 0, 2], True),
        ([3001 * n for n in range(10)], [0, *[3000] * 7, 0, 0], True),
    ],
)
def test_jitter_strays_restarts_and_leaps(timestamps, gaps, has_leapt):
    timeline = Timeline(0)
    assert [gap for gap, _ in timeline.gaps_before((time, 1, "frame") for time in timestamps)] == gaps
    assert timeline.has_leapt == has_leapt


def test_the_default_track_and_the_others(ffmpeg, speech, caplog):
    tracks = "-map 0 -map 1 -disposition:a:0 0 -disposition:a:1 default -metadata:s:a:0 language=fra"
    ffmpeg(f"-f lavfi -i sine=d=1 -i s.wav {tracks} -c:a flac a.mkv")
    assert (len(read(Recording("a.mkv", track=1))), caplog.text) == (RATE, "")
    assert len(read("a.mkv")) == len(speech)
    assert "track 2 (flac), and not 1 (fra, flac); choose with --track" in caplog.text
    for name in ("a.mkv", "s.wav"):
        with pytest.raises(LexitreeError, match="no track 3"):
            read(Recording(name, track=3))


@pytest.mark.parametrize("before", ["", "ID3\3\0\0\0\0\0\0"])
@pytest.mark.parametrize(
    "text",
    ["ffconcat version 1.0\nfile a.ts\n", "#EXTM3U\n#EXT-X-TARGETDURATION:9\n#EXTINF:3,\na.ts\n#EXT-X-ENDLIST\n"],
)
def test_no_file_that_another_names_is_opened(text, before, ffmpeg, tmp_path):
    ffmpeg("-i s.wav a.ts")
    (tmp_path / "list.m3u8").write_text(before + text)
    with pytest.raises(LexitreeError, match="damaged" if before else "playlist"):
        read("list.m3u8")


def test_a_film_without_sound_and_a_pipe_without_end(ffmpeg, speech, monkeypatch):
    with pytest.raises(LexitreeError, match="no sound track"):
        read(ffmpeg("-f lavfi -i color=s=32x32:d=1 -c:v mpeg4 -f matroska -"))
    with pytest.raises(LexitreeError, match="not audio"):
        read("/dev/zero")
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 9999)
    with pytest.raises(LexitreeError, match="larger than the limit"):
        read(Trickle(encoded(speech, format="FLAC")))


@pytest.mark.parametrize("container", ["WAV", "FLAC", "MP3"])
def test_open_files_and_their_bytes(container, speech, tmp_path):
    content = encoded(speech, format=container)
    (tmp_path / "a").write_bytes(content)
    (tmp_path / "a.gz").write_bytes(gzip.compress(content))
    expected, just_written, inside = read(tmp_path / "a"), io.BytesIO(), io.BytesIO(b"head" + content)
    just_written.write(content)
    inside.seek(4)
    with open(tmp_path / "a", "rb") as file, gzip.open(tmp_path / "a.gz") as packed:
        for audio in (content, memoryview(content), just_written, inside, file, file, packed, Trickle(content)):
            assert np.array_equal(read(audio), expected)
    with open(tmp_path / "a") as text, pytest.raises(LexitreeError, match="'rb'"):
        read(text)


def test_a_library_that_cannot_take_our_descriptors(speech, tmp_path, monkeypatch):
    name = str(tmp_path / "a.flac")
    soundfile.write(name, speech, RATE)
    monkeypatch.setattr("lexitree.frontend.audio.sound_files._TAKES_DESCRIPTORS", False)
    monkeypatch.delattr(os, "dup")
    assert np.array_equal(read(name), speech)


def test_a_stream_takes_only_samples(recognizer, sample, samples, speech):
    assert recognizer.transcribe(io.BytesIO(sample.read_bytes())).text == SENTENCE
    for content, step in ((sample.read_bytes(), 9999), (sample.read_bytes(), 1), (encoded(speech, format="MP3"), 320)):
        with pytest.raises(LexitreeError, match="give the file or its bytes to transcribe"):
            stream = recognizer.stream()
            for start in range(0, 9999, step):
                stream.feed(content[start : start + step])
    for start in (b"\xff\xfb\x90\0", b"\xff\xf1", b"\x0b\x77", b"GG", b"ID3"):
        assert len(read(start.ljust(4, b"\0") + samples.tobytes())) == len(samples) + 2


@pytest.mark.parametrize("kind", ["float32", "float64"])
def test_floats_as_bytes(kind, samples, speech, caplog):
    square = np.repeat(np.tile(np.int16([16000, -16000]), 99), 20)
    for whole_numbers in (samples, square, np.pad(samples, 9000)):
        read(whole_numbers.tobytes())
    assert "look like" not in caplog.text
    read(np.pad(speech, 9000).astype(kind).tobytes())
    read(Trickle(speech.astype(kind).tobytes()), RATE)
    assert caplog.text.count(f"look like {kind} samples") == 2


@pytest.mark.parametrize("rate", [16000, 44100])
def test_upsampled_telephone_audio(rate, speech, caplog, recognizer, data):
    content = encoded(soxr.resample(soxr.resample(speech, RATE, 8000), 8000, rate), rate)
    Recognizer(am=data / "models/hub4wsj-semi", keywords=["the weather"]).transcribe(content)
    recognizer.transcribe(encoded(speech, RATE))
    assert caplog.text == ""
    Recognizer(adapt=True).transcribe(content)
    assert caplog.text.count("8000 Hz but the model expects 16000 Hz") == 1
    stream = recognizer.stream(rate)
    stream.feed(soundfile.read(io.BytesIO(content))[0])
    stream.finish()
    assert caplog.text.count("8000 Hz but the model expects 16000 Hz") == 2


def test_portaudio_that_cannot_start(tmp_path, monkeypatch):
    (tmp_path / "sounddevice.py").write_text("class PortAudioError(Exception): pass\nraise PortAudioError('no host')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    with pytest.raises(LexitreeError, match="PortAudio cannot start: no host"):
        microphone.list_devices()
