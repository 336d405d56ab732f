"""Rebuild the shipped network from public speech. It takes about two hours of one core, and resumes if it is killed.

    python scripts/recipes/network.py WORK_FOLDER

The sources are the repositories that `speech/sources.tsv` lists under $LEXITREE_DATA. One that is not yet in
WORK_FOLDER/sources/OWNER+NAME is fetched with git. `docs/network.md` is the model card.
"""

import argparse
import csv
import json
import logging
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from corpus import training_clips
from lexitree.decoder import Recording, Utterance, train_network
from lexitree.models import save_model

ROOT = Path(__file__).parents[2]
SPEECH = Path(os.environ.get("LEXITREE_DATA", ROOT.parent / "shared")) / "speech"
SHIPPED = ROOT / "models/network/en-us.npz"
EPOCHS, SHARE_OF_START = 5.0, 0.25
# Never trained on, so that the benchmarks can try sounds that the network has not heard.
UNHEARD_SOUNDS = ("Chainsaw", "Rooster", "dishes")


def fetch(sources: Path) -> None:
    """Only the listed folder of each: some repositories also hold test sets."""
    with open(SPEECH / "sources.tsv", encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    for row in rows:
        folder = sources / row["repository"].replace("/", "+")
        if not folder.exists():
            draft, address = folder.with_name(folder.name + ".part"), f"https://github.com/{row['repository']}"
            wanted = [f"/{row['folder'].split(' (')[0]}".replace("/.", "/*"), "*.tsv", "*.csv", "text", "wav.scp"]
            draft.mkdir(parents=True, exist_ok=True)
            for command in (
                ["init", "--quiet"],
                ["config", "remote.origin.url", address],
                ["sparse-checkout", "set", "--no-cone", *wanted],
                ["fetch", "--depth=1", "--filter=blob:none", "origin", row["commit"]],
                ["checkout", "--quiet", row["commit"]],
            ):
                subprocess.run(["git", "-C", draft, *command], check=True)
            draft.rename(folder)


def listing(path: Path, files: list[Path]) -> Path:
    path.write_text("".join(json.dumps({"id": str(n), "audio": str(file)}) + "\n" for n, file in enumerate(files)))
    return path


def blended(new: dict[str, np.ndarray], start: Path) -> dict[str, np.ndarray]:
    """A point between the weights before and after more training makes fewer errors than either."""
    with np.load(start) as old:
        runs, out = ((1 - SHARE_OF_START, new), (SHARE_OF_START, old)), {}
        for name in new:
            if name.endswith(".codes"):
                scales = name.replace(".codes", ".scales")
                matrix = sum(share * run[name] * run[scales][..., None] for share, run in runs)
                out[scales] = np.maximum(np.abs(matrix).max(axis=-1) / 127, 1e-12, dtype=np.float32)
                out[name] = np.rint(matrix / out[scales][..., None]).astype(np.int8)
            elif not name.endswith(".scales"):
                out[name] = sum(share * run[name] for share, run in runs)
    return out


def keep_only_the_network(model_file: Path, output: Path, start: Path | None) -> None:
    """The Gaussians are not ours to ship."""
    with np.load(model_file) as model:
        header = {"format": "lexitree-network", "version": 1, **json.loads(model["header"].tobytes())["network"]}
        arrays = {name.removeprefix("network."): model[name] for name in model if name.startswith("network.")}
    arrays = blended(arrays, start) if start else arrays
    draft = output.with_suffix(".part.npz")
    np.savez_compressed(draft, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    draft.replace(output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--epochs", type=float, default=EPOCHS)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--go-on", action="store_true", help="start from the shipped weights, and not afresh")
    parser.add_argument("--detector", action="store_true", help="then train the speech detector too: ten minutes")
    parser.add_argument("--output", type=Path, default=SHIPPED)
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    work = arguments.work.resolve()
    sources = work / "sources"
    fetch(sources)
    sounds = sorted([*sources.glob("*ESC-10/0*/*.ogg"), *sources.glob("*/data/_background_noise_/*.wav")])
    noise = listing(work / "noise.jsonl", [p for p in sounds if not any(n in str(p) for n in UNHEARD_SOUNDS)])
    rooms = listing(work / "rooms.jsonl", sorted(sources.glob("*IR-Library/Rooms/**/*.wav")))
    result = train_network(
        [
            Utterance(clip.id, Recording(clip.audio), clip.text, clip.speaker)
            for clip in training_clips(sources, SPEECH)
            for _ in range(clip.repeats)
        ],
        noise=noise,
        rooms=rooms,
        work_folder=work / "training",
        jobs=arguments.jobs,
        progress=lambda stage, done, total: done % 200 or print(f"{stage}: {done} of {total}", file=sys.stderr),
        epochs=arguments.epochs,
        learning_rate=1.6e-3 if arguments.go_on else 2.5e-3,
        fresh=not arguments.go_on,
        compile=True,
    )
    save_model(result.model, work / "model.npz")
    keep_only_the_network(work / "model.npz", arguments.output, SHIPPED if arguments.go_on else None)
    print(f"{arguments.output}: {result.frames / 360_000:.1f} hours; {len(result.skipped)} utterances skipped")
    if arguments.detector:
        aligned = max((work / "training").iterdir(), key=lambda folder: folder.stat().st_mtime)
        trainer = [sys.executable, "-m", "lexitree.decoder.training.detector"]
        subprocess.run([*trainer, aligned, noise, rooms, arguments.output.with_name("detector.npz")], check=True)


if __name__ == "__main__":
    main()
