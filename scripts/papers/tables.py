"""A study's figures, and its table between the two markers of its name in a page."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from benchmarks.measuring import table
from papers.lab import Lab
from papers.studies import Aim, Study

Rows: TypeAlias = dict[str, dict[str, Any]]
_RESAMPLES = 2000
COLUMNS = {
    "bytes": ("Model MB", "{:.2f}"),
    "scratch": ("Scratch MB", "{:.2f}"),
    "size": ("Memory %", "{:.1f}"),
    "speed": ("Scoring speed", "{:.1f}×"),
    "speed_integer": ("Against `integer`", "{:.1f}×"),
    "speed_avx2": ("Scoring speed, AVX2", "{:.1f}×"),
    "time": ("Decode time %", "{:.0f}"),
    "rtf": ("RTF", "{:.4f}"),
    "C": ("C %", "{:.3g}"),
    "in_lanes": ("With idle lanes %", "{:.0f}"),
    "truncated": ("Truncated %", "{:.0f}"),
}


def _losses(own: dict[str, Any], first: dict[str, Any]) -> dict[str, Any]:
    """The WER; its change in points, with a paired 95 % bootstrap interval; and that as a percentage."""
    words, more = np.array(own["words"]), np.subtract(own["errors"], first["errors"])
    drawn = np.random.default_rng(0).integers(len(words), size=(_RESAMPLES, len(words)))
    interval = np.percentile(100 * more[drawn].sum(axis=1) / words[drawn].sum(axis=1), [2.5, 97.5])
    return {
        "wer": 100 * sum(own["errors"]) / words.sum(),
        "change": (100 * more.sum() / words.sum(), *interval),
        "rise": 100 * more.sum() / max(sum(first["errors"]), 1),
    }


def figures(lab: Lab, study: Study, times: Sequence[dict[str, float]], avx2: Sequence[dict[str, float]]) -> Rows:
    counted, rows = [lab.errors(setup, study.task) for setup in study.setups], {}
    others = [lab.errors(setup, study.other) for setup in study.setups] if study.other else []
    memory, timed = (
        [own["model_bytes"] + own["scratch_bytes"] for own in counted],
        dict(zip(study.rows, times, strict=True)),
    )
    for number, (label, own) in enumerate(zip(study.rows, counted, strict=True)):
        rows[label] = _losses(own, counted[0]) | {
            "other": _losses(others[number], others[0]) if others else None,
            "bytes": own["model_bytes"] / 1e6,
            "scratch": own["scratch_bytes"] / 1e6,
            "size": 100 * memory[number] / memory[0],
            "speed": times[0]["scoring"] / timed[label]["scoring"],
            "speed_integer": timed["integer"]["scoring"] / timed[label]["scoring"] if "integer" in timed else None,
            "speed_avx2": avx2[0]["scoring"] / avx2[number]["scoring"] if avx2 else None,
            "time": 100 * timed[label]["rtf"] / times[0]["rtf"],
            "rtf": timed[label]["rtf"],
            "C": own.get("computed_percent", 100),
            "in_lanes": own.get("in_lanes_percent"),
            "truncated": own.get("truncated_percent"),
        }
    return rows


def _cells(row: dict[str, Any], keys: Sequence[str]) -> list[str]:
    return ["" if row[key] is None else COLUMNS[key][1].format(row[key]) for key in keys]


def _verdict(aim: Aim, row: dict[str, Any]) -> list[str]:
    """The aim in words, and what misses it."""
    checks = [
        aim.memory and (f"memory ≤ {100 * aim.memory:.3g} %", "memory", row["size"] <= 100 * aim.memory),
        aim.speed and (f"speed ≥ {aim.speed:g}×", "speed", row["speed"] >= aim.speed),
        aim.time and (f"time ≤ {100 * aim.time:g} %", "time", row["time"] <= 100 * aim.time),
        (f"errors ≤ +{aim.errors:g} %", "errors", row["rise"] <= aim.errors),
        ("", "errors on `other`", row["other"]["rise"] <= aim.errors),
    ]
    made = [check for check in checks if isinstance(check, tuple)]
    missed = [name for _, name, is_met in made if not is_met]
    return [", ".join(words for words, _, _ in made if words), "misses " + ", ".join(missed) if missed else "met"]


def as_text(study: Study, rows: Rows) -> str:
    keys, first = study.columns.split(), next(iter(rows))
    titles = [COLUMNS[key][0] for key in keys]

    def losses(label: str, own: dict[str, Any]) -> list[str]:
        change = "{:+.1f} [{:+.1f}, {:+.1f}]".format(*own["change"]) + f", {own['rise']:+.1f} %" * bool(study.other)
        return [f"{own['wer']:.1f}", change * (label != first)]

    if not study.other:
        notes = {label: [study.paper.get(label, "")] * bool(study.paper) for label in rows}
        header = ["Model", "WER %", "Change [95 %]", *titles, *["Paper"] * bool(study.paper)]
        return table(
            header, [[name, *losses(name, row), *_cells(row, keys), *notes[name]] for name, row in rows.items()]
        )
    costs = table(["Scorer", *titles], [[f"`{name}`", *_cells(row, keys)] for name, row in rows.items()])
    verdicts = {name: _verdict(aim, rows[name]) for name, aim in study.aims.items()}
    sets = [f"WER %, `{task.manifest.stem}`" for task in (study.task, study.other)]
    errors = table(
        ["Scorer", sets[0], "Change [95 %]", sets[1], "Change [95 %]", "Aim", "Outcome"],
        [
            [f"`{name}`", *losses(name, row), *losses(name, row["other"]), *verdicts.get(name, ["", ""])]
            for name, row in rows.items()
        ],
    )
    return f"{costs}\n{errors}"


def publish(page: Path, name: str, text: str) -> None:
    marker = f"<!-- {name} -->\n"
    content, found = re.subn(f"(?s){marker}.*?{marker}", lambda _: marker + text + marker, page.read_text())
    if found != 1:
        raise SystemExit(f"{page} needs one pair of {marker.strip()}")
    partial = page.with_suffix(".partial")
    partial.write_text(content)
    partial.replace(page)
