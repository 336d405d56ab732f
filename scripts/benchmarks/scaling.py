"""How time and memory grow with the length of the audio and with the vocabulary, and how speed grows with --jobs."""

import json
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import soundfile
from lexitree.decoder import read_test_set
from measuring import DEV, LEXITREE, QUICK, decode, table, use_one_core

RATE, MINUTES, REPEATS = 16000, 6, 10


def two_jobs() -> None:
    """Also two separate runs at once, which shows what the machine's two cores can give at best."""

    def seconds(jobs: int, copies: int = 1) -> float:
        with ThreadPoolExecutor(copies) as pool:
            return max(pool.map(lambda _: decode("--set", DEV, "--jobs", jobs)[1].wall_seconds, range(copies)))

    one, two, apart = np.min([[seconds(1), seconds(2), seconds(1, copies=2)] for _ in range(3)], axis=0)
    print(f"--jobs 2 takes {two:.1f} s against {one:.1f} s, loading included: {one / two:.2f}×")
    print(f"Two separate runs at once do {2 * one / apart:.2f}× the work of one\n")


def length(folder: Path) -> None:
    """The hour is the six minutes ten times over, so the same words should come at the same offsets."""
    speech = np.concatenate([soundfile.read(u.audio.path, dtype="int16")[0] for u in read_test_set(QUICK)])
    period, rows = 60 * MINUTES, []
    for repeats in (1, REPEATS):
        soundfile.write(folder / f"{repeats}.wav", np.tile(speech[: period * RATE], repeats), RATE)
    for mode in ("--no-live", "--live"):
        for repeats in (1, REPEATS):
            report, usage = decode(folder / f"{repeats}.wav", mode, "--format", "json", "-o", folder / "words")
            words = [word for line in (folder / "words").read_text().splitlines() for word in json.loads(line)["words"]]
            drift = ""
            if repeats > 1:
                first = [(word["word"], word["start"]) for word in words if word["start"] < period]
                last = [(word["word"], word["start"] - period * (repeats - 1)) for word in words[-len(first) :]]
                shifts = [b - a for word, a in first for other, b in last if word == other and abs(b - a) < 1]
                drift = f"{1000 * np.median(shifts):.0f}"
            cells = [f"{usage.cpu_seconds:.1f}", f"{report['rtf']:.4f}", f"{usage.peak_megabytes:.0f}", drift]
            rows.append([f"{MINUTES * repeats} min", "live" if mode == "--live" else "file", *cells])
    print(table(["Audio", "Mode", "CPU s", "RTF", "Peak MB", "Drift ms"], rows))


def vocabulary(folder: Path) -> None:
    """The default model, with a dictionary of only its likeliest tenth of words."""
    import pocketsphinx

    subprocess.run([LEXITREE, "lm", "convert", "en-us", "-o", folder / "lm"], check=True)
    section = (folder / "lm").read_text().split("\\1-grams:")[1].split("\\2-grams:")[0]
    unigrams = sorted(((float(row.split()[0]), row.split()[1]) for row in section.strip().splitlines()), reverse=True)
    kept = {word for _, word in unigrams[: len(unigrams) // 10]}
    entries = Path(pocketsphinx.get_model_path("en-us/cmudict-en-us.dict")).read_text().splitlines(keepends=True)
    (folder / "dict").write_text("".join(entry for entry in entries if entry.split()[0].split("(")[0] in kept))
    rows = []
    for words, name in ((len(kept), folder / "dict"), (len(unigrams), "en-us")):
        # The first run compiles.
        report, usage = [decode("--set", QUICK, "--dict", name) for _ in range(2)][-1]
        rows.append([f"{words:,}", f"{report['wer']:.1f}", f"{report['rtf']:.4f}", f"{usage.peak_megabytes:.0f}"])
    print(table(["Words", "WER %", "RTF", "Peak MB"], rows))


if __name__ == "__main__":
    two_jobs()
    use_one_core()
    with tempfile.TemporaryDirectory() as scratch:
        length(Path(scratch))
        vocabulary(Path(scratch))
