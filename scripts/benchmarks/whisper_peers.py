"""Whisper in other programs: one thread, 8 bits, greedy, with word times, and told the language.

Each run is a process, which writes a JSON line for each file as `decode --format json` does.
"""

import hashlib
import json
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import peers

Result = dict[str, Any]
FASTER, FILTERED, CPP = "faster-whisper", "faster-whisper:filter", "whisper.cpp"


def _faster_whisper(size: str, language: str, is_filtered: bool) -> Callable[[Any], Result]:
    from faster_whisper import WhisperModel

    model = WhisperModel(str(peers.converted(f"whisper-{size}")), device="cpu", compute_type="int8", cpu_threads=1)

    def transcribe(samples: Any) -> Result:
        options = {"language": language, "beam_size": 1, "word_timestamps": True, "vad_filter": is_filtered}
        words = [word for segment in model.transcribe(samples, **options)[0] for word in segment.words]
        listed = [{"word": w.word, "start": w.start, "end": w.end, "confidence": w.probability} for w in words]
        return {"text": "".join(word.word for word in words), "words": listed}

    return transcribe


def _whisper_cpp(size: str, language: str) -> Callable[[Any], Result]:
    from pywhispercpp.model import Model

    options = {"n_threads": 1, "language": language, "token_timestamps": True, "print_progress": False}
    model = Model(str(peers.converted(f"ggml-{size}") / "model.bin"), **options)
    return lambda samples: {"text": " ".join(segment.text for segment in model.transcribe(samples)), "words": []}


def command(peer: str, size: str, language: str, paths: Sequence[object]) -> list[str]:
    peers.converted(f"{'ggml' if peer == CPP else 'whisper'}-{size}")
    return [sys.executable, __file__, peer, size, language, *map(str, paths)]


def results(peer: str, size: str, language: str, paths: Sequence[Path]) -> list[Result]:
    """They are kept by the audio's content, since a peer takes most of a run and does not change."""
    folder = peers.FOLDER / "results" / f"{peer.replace(':', '-')}-{size}-{language}"
    folder.mkdir(parents=True, exist_ok=True)
    kept = {path: folder / hashlib.sha256(Path(path).read_bytes()).hexdigest()[:32] for path in paths}
    if missing := [path for path, file in kept.items() if not file.exists()]:
        done = subprocess.run(command(peer, size, language, missing), check=True, stdout=subprocess.PIPE, text=True)
        for path, line in zip(missing, done.stdout.splitlines(), strict=True):
            kept[path].write_text(line)
    return [json.loads(kept[path].read_text()) for path in paths]


def main(peer: str, size: str, language: str, *paths: str) -> None:
    transcribe = _whisper_cpp(size, language) if peer == CPP else _faster_whisper(size, language, peer == FILTERED)
    for path in paths:
        print(json.dumps(transcribe(peers.read_audio(path))))


if __name__ == "__main__":
    main(*sys.argv[1:])
