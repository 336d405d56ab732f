"""Real recordings in small: sounds without speech, music before and under it, many voices and tempos, a telephone."""

import argparse
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr
from lexitree.decoder import ErrorCounts, Final, Recognizer, count_errors, read_test_set
from measuring import QUICK, table

RATE = 16000
SYSTEMS: dict[str, dict[str, Any]] = {
    "default": {},
    "wav2vec2": {"preset": "wav2vec2"},
    "no-network": {"network": False},
}


def read(path: Any) -> np.ndarray:
    samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
    return soxr.resample(samples[:, 0], rate, RATE)


def made_sounds() -> dict[str, np.ndarray]:
    random, times = np.random.default_rng(1), np.arange(12 * RATE) / RATE

    def notes(hertz: Any, per_second: int) -> np.ndarray:
        pitch = random.choice(hertz, 12 * per_second)[(per_second * times).astype(int)]
        return 2 * np.pi * np.cumsum(pitch) / RATE

    melody, bass = notes(262 * 2 ** (np.arange(13) / 12), 4), notes([65, 87, 98], 1)
    sounds = {
        "ringing": (np.sin(2 * np.pi * 440 * times) + np.sin(2 * np.pi * 480 * times)) * (times % 3 < 2),
        "keypad": (np.sin(notes([697, 770, 852], 3)) + np.sin(notes([1209, 1336, 1477], 3))) * (3 * times % 1 < 0.5),
        "tune": sum((np.sin(k * melody) * np.exp(-6 * (times % 0.25)) + np.sin(k * bass)) / k for k in range(1, 7)),
        "typing": np.convolve(random.random(len(times)) < 6 / RATE, random.normal(size=160) * np.hanning(160), "same"),
    }
    return {name: 0.05 * sound / np.std(sound) + random.normal(0, 3e-4, len(times)) for name, sound in sounds.items()}


def whispered(audio: np.ndarray) -> np.ndarray:
    """Noise through each moment's linear predictor, in place of the voice. It is no human whisper."""
    random, window, hop = np.random.default_rng(0), np.hanning(400), 200
    bright, out = np.diff(audio, prepend=0), np.zeros(len(audio))
    for start in range(0, len(audio) - len(window), hop):
        frame = bright[start : start + len(window)] * window
        lags = np.correlate(frame, frame, "full")[len(frame) - 1 :][:19] + np.eye(19)[0] * 1e-9
        predictor = np.linalg.solve(lags[np.abs(np.arange(18) - np.arange(18)[:, None])], lags[1:])
        spectrum = np.fft.rfft(random.normal(size=len(frame))) / np.fft.rfft([1, *-predictor], len(frame))
        out[start : start + len(frame)] += np.fft.irfft(spectrum) * np.sqrt(window * (lags[0] - predictor @ lags[1:]))
    return (out * audio.std() / out.std() / 4).astype(np.float32)


def at_tempo(audio: np.ndarray, tempo: float) -> np.ndarray:
    """The pitch stays."""
    raw = ["-f", "f32le", "-ar", str(RATE), "-ac", "1"]
    command = ["ffmpeg", "-v", "error", *raw, "-i", "-", "-filter:a", f"atempo={tempo}", *raw, "-"]
    return np.frombuffer(subprocess.check_output(command, input=audio.tobytes()), np.float32)


def measure(recognizer: Recognizer, clips: list[Any], real: list[np.ndarray], live: bool) -> dict[str, str]:
    made, random = made_sounds(), np.random.default_rng(0)

    def wer(pairs: Any) -> str:
        counts = (count_errors(text, recognizer.transcribe(audio, RATE, live=live).text) for audio, text in pairs)
        return f"{sum(counts, ErrorCounts()).wer:.1f}"

    def invented(sounds: Any) -> str:
        words = sum(len(recognizer.transcribe(sound, RATE, live=live).words) for sound in sounds)
        return f"{words * 60 * RATE / sum(map(len, sounds)):.1f}" if sounds else ""

    def wait(audio: np.ndarray) -> float:
        noisy = np.append(audio, np.zeros(5 * RATE))
        noisy[len(audio) // 2 :] += random.normal(0, 0.25 * audio.std(), len(noisy) - len(audio) // 2)
        stream = recognizer.stream(RATE)
        finals = [event for event in stream.feed(noisy) + stream.finish() if isinstance(event, Final) and event.words]
        return finals[-1].time - len(audio) / RATE if finals else np.inf

    def cost(audios: Any) -> float:
        heard = [recognizer.transcribe(audio, RATE, live=live) for audio in audios]
        return sum(h.timings.total for h in heard) / sum(h.audio_seconds for h in heard)

    sparse = [np.append(audio, np.resize(made["typing"], 9 * len(audio))) for audio, _ in clips[:5]]
    under = [(a + np.resize(made["tune"], len(a)) * a.std() / 0.05 / 10**0.5, text) for a, text in clips]
    return {
        "Words a minute: made sounds": invented(list(made.values())),
        "Words a minute: real sounds": invented(real),
        "WER: clips apart": wer(clips),
        "WER: joined in one file": wer([(np.concatenate([a for a, _ in clips]), " ".join(t for _, t in clips))]),
        "WER: each after 12 s of music": wer((np.append(made["tune"], audio), text) for audio, text in clips),
        "WER: over music, 10 dB below": wer(under),
        "WER: 30 dB quieter": wer((audio / 32, text) for audio, text in clips),
        **{f"WER: at {tempo} times the tempo": wer((at_tempo(a, tempo), t) for a, t in clips) for tempo in (0.5, 1.5)},
        "WER: whispered": wer((whispered(audio), text) for audio, text in clips),
        "WER: through 8 kHz": wer((soxr.resample(soxr.resample(a, RATE, 8000), 8000, RATE), t) for a, t in clips),
        "Seconds to the final in new hiss, at worst": f"{max(wait(audio) for audio, _ in clips[:10]):.1f}",
        "RTF if nine tenths is typing, against speech's": f"{cost(sparse) / cost(a for a, _ in clips[:20]):.2f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="*", default=list(SYSTEMS))
    parser.add_argument("--set", default=QUICK)
    parser.add_argument("--every", type=int, default=1, help="take one utterance in so many")
    parser.add_argument("--live", action="store_true")
    parser.add_argument("--sounds", type=Path, nargs="*", default=[], help="recordings with no speech")
    arguments = parser.parse_args()
    clips = [(read(u.audio.path), u.text) for u in read_test_set(arguments.set)[:: arguments.every]]
    real = list(map(read, arguments.sounds))
    columns = [measure(Recognizer(**SYSTEMS[name]), clips, real, arguments.live) for name in arguments.systems]
    print(table(["Scene", *arguments.systems], [[scene, *(c[scene] for c in columns)] for scene in columns[0]]), end="")


if __name__ == "__main__":
    main()
