"""The recordings that the Whisper benchmark decodes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from lexitree.decoder import read_test_set
from measuring import COMMON_VOICE, DATA, OTHER
from peers import RATE, read_audio
from scenes import made_sounds

REAL = DATA / "speech/real"
_LONGEST_QUICK_SECONDS = 300


class Clips(NamedTuple):
    language: str
    paths: list[Path]
    texts: list[str]

    def every(self, step: int) -> "Clips":
        return Clips(self.language, self.paths[::step], self.texts[::step])


def clips_of(manifest: Path, language: str = "en", longest: float = np.inf) -> Clips:
    utterances = [u for u in read_test_set(manifest) if soundfile.info(u.audio.path).duration <= longest]
    return Clips(language, [Path(u.audio.path) for u in utterances], [u.text or "" for u in utterances])


def plain_sets(is_full: bool) -> dict[str, Clips]:
    longest = np.inf if is_full else _LONGEST_QUICK_SECONDS
    sets = {name: clips_of(REAL / f"{name}.tsv", longest=longest) for name in ("calls", "meetings", "talks")}
    sets["Common Voice"] = clips_of(COMMON_VOICE).every(1 if is_full else 2)
    sets["other"] = clips_of(OTHER).every(1 if is_full else 3)
    return sets | {code: clips_of(DATA / f"speech/languages/{code}.tsv", code) for code in ("de", "es", "fr", "ja")}


def quieter(samples: np.ndarray) -> np.ndarray:
    return samples / 10**1.5


def in_a_far_room(samples: np.ndarray) -> np.ndarray:
    """A made echo of 0.6 s with twice the direct sound's power, over a hum 20 dB down."""
    random, times = np.random.default_rng(0), np.arange(int(0.6 * RATE)) / RATE
    echo = random.normal(size=len(times)) * 10 ** (-3 * times / 0.6) * (times > 0.005)
    response = echo * np.sqrt(2) / np.linalg.norm(echo) + (times == 0)
    size = len(samples) + len(response)
    heard = np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(response, size), size)[: len(samples)]
    hum = np.convolve(random.normal(size=len(samples)), np.ones(8) / np.sqrt(8), "same")
    return 0.02 * (heard / heard.std() + hum / 10)


def written(folder: Path, name: str, samples: np.ndarray) -> Path:
    soundfile.write(folder / f"{name}.wav", samples, RATE, "PCM_16")
    return folder / f"{name}.wav"


def degraded_sets(plain: dict[str, Clips], folder: Path, is_full: bool) -> dict[str, Clips]:
    """The English sets are pooled, and each other language has a row."""
    english = [clips.every(1 if is_full else 6) for clips in plain.values() if clips.language == "en"]
    pooled = Clips("en", [p for clips in english for p in clips.paths], [t for clips in english for t in clips.texts])
    chosen = {"English": pooled} | {name: plain[name].every(1 if is_full else 3) for name in ("de", "ja")}
    chosen |= {name: plain[name] for name in ("es", "fr") if is_full}
    return {
        f"{name}, {label}": clips._replace(
            paths=[written(folder, f"{label}-{path.stem}", change(read_audio(str(path)))) for path in clips.paths]
        )
        for label, change in (("30 dB quieter", quieter), ("far room", in_a_far_room))
        for name, clips in chosen.items()
    }


def sounds(folder: Path, real: list[Path]) -> dict[str, list[Path]]:
    """Recordings with no speech. Real ones are joined six at a time, as most are short."""
    made = made_sounds() | {"silence": np.zeros(12 * RATE), "hiss": np.random.default_rng(0).normal(0, 0.02, 12 * RATE)}
    groups = [np.concatenate([read_audio(str(path)) for path in real[at : at + 6]]) for at in range(0, len(real), 6)]
    return {
        "made sounds": [written(folder, name, samples) for name, samples in made.items()],
        "real sounds": [written(folder, f"real-{number}", samples) for number, samples in enumerate(groups)],
    }
