"""Speech detectors in front of the Gaussians: ours, Silero's and WebRTC's. What each lets through, and what it costs.

The peers' verdicts get the margins that ours get, and the rest of the audio is made digital silence.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

from measuring import COMMON_VOICE, QUICK, table, use_one_core

use_one_core()

import numpy as np  # noqa: E402
import webrtcvad  # noqa: E402
from faster_whisper.vad import get_vad_model  # noqa: E402
from lexitree.decoder import ErrorCounts, Recognizer, count_errors, read_test_set  # noqa: E402
from scenes import RATE, made_sounds, read, whispered  # noqa: E402

MARGIN, SHORTEST_GAP = int(0.2 * RATE), 2 * RATE


def silero(audio: np.ndarray) -> np.ndarray:
    return np.repeat(get_vad_model()(np.pad(audio, (0, -len(audio) % 512))).ravel() > 0.5, 512)


def webrtc(audio: np.ndarray) -> np.ndarray:
    detector, frames = webrtcvad.Vad(3), np.pad(audio.clip(-1, 1) * 32767, (0, -len(audio) % 480)).astype("<i2")
    return np.repeat([detector.is_speech(frame.tobytes(), RATE) for frame in frames.reshape(-1, 480)], 480)


def silenced(audio: np.ndarray, is_speech: np.ndarray) -> np.ndarray:
    spoken = np.concatenate([[-MARGIN], np.flatnonzero(is_speech), [len(audio) + MARGIN]])
    kept = audio * is_speech.any()
    for gap in np.flatnonzero(np.diff(spoken) > SHORTEST_GAP):
        kept[spoken[gap] + MARGIN : spoken[gap + 1] - MARGIN] = 0
    return kept


def row(recognizer: Recognizer, peer: Callable | None, sets: list[list], sounds: list[list]) -> list[str]:
    def text(audio: np.ndarray) -> str:
        audio = audio.astype(np.float32)
        return recognizer.transcribe(silenced(audio, peer(audio)) if peer else audio, RATE).text

    text(sets[0][0][0])
    began = time.process_time()
    for audio, _ in sets[0]:
        peer(audio) if peer else None
    cost = (time.process_time() - began) * RATE / sum(len(audio) for audio, _ in sets[0])
    invented = [sum(len(text(s).split()) for s in kind) * 60 * RATE / max(sum(map(len, kind)), 1) for kind in sounds]
    errors = [sum((count_errors(said, text(audio)) for audio, said in clips), ErrorCounts()).wer for clips in sets]
    return [*(f"{figure:.1f}" for figure in (*invented, *errors)), f"{cost:.5f}" if peer else ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sounds", type=Path, nargs="+", required=True, help="recordings with no speech")
    parser.add_argument("--every", type=int, default=1, help="take one utterance in so many")
    arguments = parser.parse_args()
    sets = [[(read(u.audio.path), u.text) for u in read_test_set(s)[:: arguments.every]] for s in (QUICK, COMMON_VOICE)]
    sets.append([(whispered(audio), text) for audio, text in sets[0]])
    sounds = [list(made_sounds().values()), list(map(read, arguments.sounds))]
    ours, plain = Recognizer(network=False), Recognizer(network=False, search={"speech_threshold": 0})
    systems = {"None": (plain, None), "Ours": (ours, None), "Silero": (plain, silero), "WebRTC": (plain, webrtc)}
    header = ["Words a minute: made sounds", "Real sounds", "WER %: quick.tsv", "Common Voice", "Whispered", "Own RTF"]
    print(table(["Detector", *header], [[name, *row(*s, sets, sounds)] for name, s in systems.items()]), end="")


if __name__ == "__main__":
    main()
