"""What the benchmarks share."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

DATA = Path(os.environ.get("LEXITREE_DATA", Path(__file__).parents[3] / "shared"))
DEV, QUICK, TRAIN = (DATA / "speech/librispeech" / f"{name}.tsv" for name in ("dev", "quick", "train"))
OTHER, COMMON_VOICE = DATA / "speech/librispeech/other.tsv", DATA / "speech/commonvoice/dev.tsv"
LEXITREE = str(Path(sys.executable).with_name("lexitree"))


def use_one_core() -> None:
    """For this process and those that it starts. Call it before numpy is imported."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


class Usage(NamedTuple):
    wall_seconds: float
    cpu_seconds: float
    peak_megabytes: float


def measure(command: Sequence[object]) -> Usage:
    """Run a command. A small process starts it, because a child inherits its parent's peak memory."""
    starter = (
        "import resource, subprocess, sys, time\n"
        "began = time.perf_counter()\n"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)\n"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN)\n"
        "print(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6)"
    )
    done = subprocess.run([sys.executable, "-c", starter, *map(str, command)], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return Usage(*map(float, done.stdout.split()))


def decode(*arguments: object) -> tuple[dict[str, Any], Usage]:
    """The report of one `decode` process, and what it used."""
    with tempfile.TemporaryDirectory() as folder:
        usage = measure([LEXITREE, "decode", *arguments, "--report", f"{folder}/report.json"])
        return json.loads(Path(folder, "report.json").read_text()), usage


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    return "".join("| " + " | ".join(map(str, row)) + " |\n" for row in [header, ["---"] * len(header), *rows])


def note(message: str) -> None:
    print(time.strftime("%H:%M:%S"), message, file=sys.stderr, flush=True)
