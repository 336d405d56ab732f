"""How time and memory grow with the audio, its spans, the vocabulary and boosted phrases, and speed with --jobs."""

import argparse
import functools
import json
import random
import subprocess
import tempfile
from collections import Counter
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


def spans(folder: Path, minutes: int) -> None:
    """Spans of 10 s from one recording, in a shuffled order. It needs ffmpeg."""
    speech = np.concatenate([soundfile.read(u.audio.path, dtype="int16")[0] for u in read_test_set(QUICK)])
    soundfile.write(folder / "long.wav", np.resize(speech, 60 * minutes * RATE), RATE)
    starts, rows = 10 * np.random.default_rng(0).permutation(6 * minutes), []
    for name in ("long.wav", "long.mp3", "long.m4a", "long.webm"):
        if not (folder / name).exists():
            subprocess.run(["ffmpeg", "-nostdin", "-v", "error", "-i", folder / "long.wav", folder / name], check=True)
        lines = (f"{start}\t{name}\t{start}\t{start + 10}\n" for start in starts)
        (folder / "spans.tsv").write_text("id\taudio\tstart\tend\n" + "".join(lines))
        report, usage = decode("--set", folder / "spans.tsv")
        rows.append([Path(name).suffix, f"{usage.cpu_seconds:.1f}", f"{report['rtf']:.4f}"])
    print(table([f"{len(starts)} spans of", "CPU s", "RTF"], rows))


def boosting(folder: Path, most: int) -> None:
    """Phrases of two to five common words, which cost most. The figures are of the run that builds their graph."""
    counts = Counter(word for u in read_test_set(DEV) for word in (u.text or "").lower().split())
    common, chooser, rows = (
        [word for word, _ in counts.most_common(300)],
        random.Random(),
        [],
    )  # Unseeded, to miss the cache.
    for count in (0, most // 100, most // 10, most):
        phrases = [" ".join(chooser.choices(common, k=chooser.randint(2, 5))) for _ in range(count)]
        (folder / "boost.toml").write_text(f"boost = {json.dumps(phrases)}")
        usage = decode(read_test_set(QUICK)[0].audio.path, "--config", folder / "boost.toml")[1]
        rows.append([f"{count:,}", f"{usage.cpu_seconds:.1f}", f"{usage.peak_megabytes:.0f}"])
    print(table(["Boosted phrases", "CPU s", "Peak MB"], rows))


def main() -> None:
    parts = ["jobs", "length", "vocabulary", "spans", "boosting"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--minutes", type=int, default=60, help="of the recording with spans (default 60)")
    parser.add_argument("--phrases", type=int, default=10_000, help="the most to boost (default 10,000)")
    flags = parser.parse_args()
    if "jobs" in flags.only:
        two_jobs()
    use_one_core()
    studies = {
        "length": length,
        "vocabulary": vocabulary,
        "spans": functools.partial(spans, minutes=flags.minutes),
        "boosting": functools.partial(boosting, most=flags.phrases),
    }
    with tempfile.TemporaryDirectory() as scratch:
        for name in (name for name in studies if name in flags.only):
            studies[name](Path(scratch))


if __name__ == "__main__":
    main()
