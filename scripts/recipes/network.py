"""Rebuild a shipped network from public speech. It takes about two hours of one core, and resumes if it is killed.

    python scripts/recipes/network.py WORK_FOLDER [--small] [--go-on] [--model-labelled]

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
from typing import Any

import numpy as np
from corpus import training_clips
from lexitree.decoder import Recording, Utterance, train_network
from lexitree.models import save_model

ROOT = Path(__file__).parents[2]
SPEECH = Path(os.environ.get("LEXITREE_DATA", ROOT.parent / "shared")) / "speech"
SHIPPED = ROOT / "models/network"
WHISPER_TINY = "hf:openai/whisper-tiny@169d4a4341b33bc18d8881c4b69c2e104e1cc0af"
# By whether the network is the small one, and whether it goes on from the shipped weights.
RUNS: dict[tuple[bool, bool], dict[str, Any]] = {
    (False, False): {"encoder": WHISPER_TINY, "learning_rate": 2e-3, "epochs": 2.0},
    (False, True): {"learning_rate": 1.5e-3, "epochs": 2.0},
    (True, False): {"fresh": True, "learning_rate": 2.5e-3, "epochs": 5.0},
    (True, True): {"small": True, "learning_rate": 1.6e-3, "epochs": 5.0},
}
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


def keep_only_the_network(model_file: Path, output: Path) -> None:
    """The Gaussians are not ours to ship."""
    with np.load(model_file) as model:
        header = {"format": "lexitree-network", "version": 2, **json.loads(model["header"].tobytes())["network"]}
        arrays = {name.removeprefix("network."): model[name] for name in model if name.startswith("network.")}
    draft = output.with_suffix(".part.npz")
    np.savez_compressed(draft, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    draft.replace(output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--epochs", type=float)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--small", action="store_true", help="the network of the fast preset, and not the default one")
    parser.add_argument("--go-on", action="store_true", help="start from the shipped weights, and not afresh")
    parser.add_argument("--model-labelled", action="store_true", help="add speech that Whisper must first transcribe")
    parser.add_argument("--detector", action="store_true", help="then train the speech detector too: ten minutes")
    parser.add_argument("--output", type=Path, help="by default, the shipped file")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    work = arguments.work.resolve()
    output = arguments.output or SHIPPED / ("en-us-small.npz" if arguments.small else "en-us.npz")
    sources = work / "sources"
    fetch(sources)
    sounds = sorted([*sources.glob("*ESC-10/0*/*.ogg"), *sources.glob("*/data/_background_noise_/*.wav")])
    noise = listing(work / "noise.jsonl", [p for p in sounds if not any(n in str(p) for n in UNHEARD_SOUNDS)])
    rooms = listing(work / "rooms.jsonl", sorted(sources.glob("*IR-Library/Rooms/**/*.wav")))
    result = train_network(
        [
            Utterance(clip.id, Recording(clip.audio), clip.text, clip.speaker)
            for clip in training_clips(sources, SPEECH, arguments.model_labelled)
            for _ in range(clip.repeats)
        ],
        noise=noise,
        rooms=rooms,
        work_folder=work / "training",
        jobs=arguments.jobs,
        progress=lambda stage, done, total: done % 200 or print(f"{stage}: {done} of {total}", file=sys.stderr),
        compile=True,
        **RUNS[arguments.small, arguments.go_on] | ({"epochs": arguments.epochs} if arguments.epochs else {}),
    )
    save_model(result.model, work / "model.npz")
    keep_only_the_network(work / "model.npz", output)
    print(f"{output}: {result.frames / 360_000:.1f} hours; {len(result.skipped)} utterances skipped")
    if arguments.detector:
        aligned = max((work / "training").iterdir(), key=lambda folder: folder.stat().st_mtime)
        trainer = [sys.executable, "-m", "lexitree.decoder.training.detector"]
        subprocess.run([*trainer, aligned, noise, rooms, output.with_name("detector.npz")], check=True)


if __name__ == "__main__":
    main()
