"""Rerun the main table or figure of each of the five papers, and rewrite the tables and plots of docs/papers.md.

Models and results are cached under --cache; delete that folder to measure again.
"""

import argparse
import hashlib
import json
import re
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks.measuring import DATA, LEXITREE, QUICK, TRAIN, note, table, use_one_core
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
Rows = dict[str, dict[str, Any]]


class Lab:
    def __init__(self, cache: Path, test_set: Path) -> None:
        self._cache, self._test_set = cache, test_set
        cache.mkdir(parents=True, exist_ok=True)

    def _made(self, command: list[object], flag: str, suffix: str) -> Path:
        path = self._cache / (hashlib.sha256(repr(list(map(str, command))).encode()).hexdigest()[:16] + suffix)
        if not path.exists():
            note(" ".join(Path(str(word)).name for word in command))
            done = subprocess.run([LEXITREE, *map(str, command), flag, path], capture_output=True, text=True)
            if done.returncode:
                raise SystemExit(done.stderr)
        return path

    def model(self, source: object, command: str) -> Path:
        """`command` is a method of `compress` with its flags, or `train` with its own."""
        name, *flags = command.split()
        start = ["train", "--set", TRAIN] if name == "train" else ["compress", name]
        return self._made([*start, "--am", source, *flags], "-o", ".npz")

    def compare(self, source: object, variants: dict[str, str | Path], *task: object) -> Rows:
        """The figures of `source`, under "source", and of each variant: a model, or a command that makes it."""
        models = [made if isinstance(made, Path) else self.model(source, made) for made in variants.values()]
        report = self._made(
            ["compare", "--no-network", *(task or ("--set", self._test_set)), source, *models], "--report", ".json"
        )
        rows = dict(zip(["source", *variants], json.loads(report.read_text())["models"], strict=True))
        for row in rows.values():
            row["speed"] = rows["source"]["stage_seconds"]["acoustic"] / row["stage_seconds"]["acoustic"]
            row["time"] = 100 * row["rtf"] / rows["source"]["rtf"]
            row["size"] = 100 * row["model_bytes"] / rows["source"]["model_bytes"]
            row["C"] = row["scorer"].get("computed_percent", 100)
        return rows


_COLUMNS = {
    "speed": ("Scoring speed", "{:.1f}×"),
    "time": ("Decode time %", "{:.0f}"),
    "size": ("Memory %", "{:.1f}"),
    "C": ("C %", "{:.1f}"),
}


def publish(name: str, rows: Rows, columns: str, paper: dict[str, str]) -> None:
    """Replace the table between the page's two markers of that name."""
    header = ["Model", "WER %", "Change [95 %]", *(_COLUMNS[key][0] for key in columns.split()), "Paper"]
    cells = []
    for label, row in rows.items():
        change = "{:+.1f} [{:+.1f}, {:+.1f}]".format(row["wer_difference"], *row["wer_difference_interval"])
        figures = (_COLUMNS[key][1].format(row[key]) for key in columns.split())
        cells.append([label, f"{row['wer']:.1f}", change * (label != "source"), *figures, paper.get(label, "")])
    page, marker = DOCS / "papers.md", f"<!-- {name} -->\n"
    page.write_text(
        re.sub(f"(?s){marker}.*?{marker}", lambda _: marker + table(header, cells) + marker, page.read_text())
    )


def panels(count: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(4.2 * count, 3.7), layout="constrained")
    return figure, figure.subplots(1, count)


def draw(axes: Any, rows: Rows, key: str, prefixes: list[str], title: str = "") -> None:
    """WER against a figure, with a line for the rows whose labels start with each prefix."""
    for prefix in prefixes:
        points = sorted((row[key], row["wer"]) for label, row in rows.items() if label.startswith(prefix))
        axes.plot(*zip(*points, strict=True), "o-", label=prefix.strip(" ,"))
    axes.axhline(rows["source"]["wer"], color="grey", linestyle=":", label="source")
    axes.set(xlabel=_COLUMNS.get(key, (key,))[0], ylabel="WER %", title=title)
    axes.legend(fontsize=8)


def save(figure: Figure, name: str) -> None:
    (DOCS / "plots").mkdir(exist_ok=True)
    figure.savefig(DOCS / "plots" / f"{name}.png", dpi=90)


def subvectors(lab: Lab, continuous: Path) -> None:
    sizes = (2048, 4096, 8192)
    variants: dict[str, str | Path] = {
        f"K={parts}, M={size}": f"svq --metric euclidean --partition {parts} --codewords {size}"
        for parts in (7, 4)
        for size in sizes
    }
    variants |= {"KL k-means, K=7, M=4096": "svq --partition 7 --codewords 4096", "our default": "svq"}
    rows = lab.compare(continuous, variants)
    printed = [
        (13.3, 5.1, 14.7),
        (12.9, 4.4, 10.9),
        (13.1, 2.9, 7.3),
        (13.7, 6.9, 20.8),
        (13.6, 5.8, 14.2),
        (13.0, 4.3, 8.7),
    ]
    paper = {
        label: f"{wer} %, {speed}×, {100 / ratio:.1f} %"
        for label, (wer, speed, ratio) in zip(variants, printed, strict=False)
    }
    publish("svq", rows, "speed size", paper | {"source": "12.7 %"})
    figure, axes = panels(2)
    for own, key in zip(axes, ("size", "speed"), strict=True):
        draw(own, rows, key, ["K=7", "K=4", "KL k-means", "our default"])
    save(figure, "svq")


def scalar(lab: Lab, continuous: Path) -> None:
    plain = "scalar --truncation 0"
    variants: dict[str, str | Path] = {
        f"uniform, {n} levels": f"{plain} --quantizer uniform --levels {n}" for n in (64, 32, 16, 8)
    }
    variants |= {f"fitted, {n} levels": f"{plain} --levels {n}" for n in (16, 8)}
    variants |= {
        "fitted, 16, max": f"{plain} --mixture max",
        "truncated, uniform, 64": "scalar --quantizer uniform --levels 64",
    }
    rows = lab.compare(continuous, variants)
    paper = dict(zip(rows, ("14.6 %", "14.9 %", "14.8 %", "14.3 %", "18.8 %"), strict=False))
    ours = "{truncated_percent:.0f} % truncated, {skipped_percent:.0f} % skipped".format(
        **rows["truncated, uniform, 64"]["scorer"]
    )
    publish("scalar", rows, "speed size", paper | {"truncated, uniform, 64": f"15.8 %, 66 % truncated (ours: {ours})"})


def kernels(lab: Lab, continuous: Path) -> None:
    counts, kinds = (4, 8, 16, 32), ("greedy", "uniform")
    rows = lab.compare(
        continuous, {f"{k}, {n}": f"kernels --allocation {k} --budget {39 * n}" for k in kinds for n in counts}
    )
    publish("kernels", rows, "speed size", {"source": "7.35 %"})
    figure, (by_dimension, in_all, errors) = panels(3)
    for label, row in list(rows.items())[1:]:
        row["Kernels a dimension"] = int(label.split()[1])
    for kind in kinds:
        distortions = np.array([np.load(rows[f"{kind}, {n}"]["model"])["parameters.distortions"] for n in counts])
        in_all.loglog(counts, distortions.sum(axis=1), "o-", label=kind)
    for dimension, name in ((0, "c0"), (1, "c1"), (12, "c12"), (13, "Δc0"), (38, "ΔΔc12")):
        by_dimension.loglog(counts, distortions[:, dimension], "o-", label=name)
    draw(errors, rows, "Kernels a dimension", list(kinds), "Errors")
    for axes, title in ((by_dimension, "Single dimensions"), (in_all, "All dimensions")):
        axes.set(ylabel="mean symmetric KL", title=title)
        axes.legend(fontsize=8)
    for axes in figure.axes:
        axes.set(xscale="log", xlabel="Kernels a dimension", xticks=counts, xticklabels=counts)
        axes.set_xticks([], minor=True)
    save(figure, "kernels")


def roughening(lab: Lab, continuous: Path) -> None:
    source, floors = DATA / "models/hub4wsj-semi", (1e-8, 1e-6, 1e-4, 1e-3)
    variants: dict[str, str | Path] = {
        f"top 16, floor {f:g}": f"roughen --fixed --target 16 --floor {f}" for f in floors
    }
    rows = lab.compare(
        source, variants | {f"target {n}": f"roughen --minimum 16 --target {n}" for n in (32, 64, 96, 128)}
    )
    publish("roughen", rows, "time size", {"source": "9.64 %", "target 96": "9.90 %, 79 % of the time"})
    figure, (histogram, smoothing, trade) = panels(3)
    # With every weight kept, the byte codes are the source's weights; docs/formats.md gives their meaning.
    codes = np.load(lab.model(source, "roughen --fixed --target 256"))["parameters.weight_codes"]
    weights = (codes.astype(np.uint32) << 20).view(np.float32).astype(float)
    weights /= weights.sum(axis=2, keepdims=True)
    histogram.hist(np.exp(-(weights * np.log(weights)).sum(axis=2)).ravel(), 50)
    histogram.set(xlabel="perplexity of a mixture's 256 weights", ylabel="mixtures", title="Perplexity")
    for axes, key, colour in ((smoothing, "wer", "C0"), (smoothing.twinx(), "time", "C1")):
        axes.semilogx(floors, [rows[label][key] for label in variants], "o-", color=colour)
        axes.set_ylabel("WER %" if key == "wer" else "Decode time %", color=colour)
    smoothing.set(xlabel="floor: roughening to smoothing", title="Top 16 weights")
    draw(trade, rows, "time", ["target"], "Perplexity-scaled")
    save(figure, "roughening")


def shortening(lab: Lab, continuous: Path) -> None:
    counted = lab.model("en-us", "train --iterations 0")
    variants: dict[str, str | Path] = {
        f"{metric}, {cut}, {size}": f"shorten --metric {metric} --cut {cut} --gaussians {size}"
        for metric in ("likelihood", "kl")
        for cut, size in (("fixed", 4), ("fixed", 8), ("weight", 4), ("distance", 4))
    }
    retrained = lab.model(lab.model(counted, variants["likelihood, fixed, 4"]), "train --iterations 2")
    paper = {"source": "36.3 % with 256", "kl, fixed, 8": "37.5 % with 64"}
    paper |= {
        "likelihood, fixed, 8": "38.0 % with 64",
        "kl, fixed, 4": "39.5 % with 32",
        "likelihood, fixed, 4": "40.6 % with 32",
    }
    paper |= {"kl, weight, 4": "40.0 % with 28", "likelihood, weight, 4": "39.5 % with 53"}
    publish(
        "shorten",
        lab.compare(counted, variants | {"likelihood, fixed, 4, trained twice": retrained}),
        "speed size",
        paper,
    )


def selection(lab: Lab, continuous: Path) -> None:
    one = "select --variant state --codewords 12"
    two = "select --variant state --codewords 6 --second-level 32"
    variants: dict[str, str | Path] = {
        "state, one level": one,
        "state, one level, shortlist": f"{one} --shortlist 12",
        "state, two levels": two,
        "state, two levels, shortlist": f"{two} --shortlist 6",
    }
    paper = dict(zip(variants, ("+0.1, C 15.1 %", "+0.1, C 12.4 %", "+0.1, C 13.2 %", "+0.1, C 12.2 %"), strict=True))
    variants |= {
        f"{v}, {share} %": f"select --variant {v} --share {share}"
        for v in ("classic", "hierarchical")
        for share in (10, 20)
    }
    tied = lab.compare("en-us", variants)
    publish("select-tied", tied, "C speed", paper)

    kinds = ("classic", "contextual", "hierarchical")
    model = lab.compare(
        continuous, {f"{v}, {share} %": f"select --variant {v} --share {share}" for v in kinds for share in (5, 20)}
    )
    publish(
        "select-continuous",
        model,
        "C speed",
        {f"{v}, 20 %": p for v, p in zip(kinds, ("+0.9, C 50.7 %", "+0.6, C 47.0 %", "+0.3, C 47.5 %"), strict=True)},
    )

    scopes, an4 = ("state", "phone", "all", "hierarchical"), DATA / "speech/an4"
    task = ("--set", an4 / "test.tsv", "--lm", an4 / "etc/an4.lm", "--dict", an4 / "etc/an4.dic")
    variants = {f"{v}, {n} stream(s)": f"csvq --variant {v} --partition {n}" for v in scopes for n in (1, 3, 4)}
    paper = {"all, 4 stream(s)": "best: +0.3, C 13.6 %", "hierarchical, 4 stream(s)": "best: +0.1, C 17.9 %"}
    publish("csvq-streams", lab.compare(DATA / "models/rm1-continuous", variants, *task), "C speed", paper)
    quantized = lab.compare(
        continuous, {**{v: f"csvq --variant {v}" for v in scopes}, "with selection": "csvq --select"}
    )
    publish("csvq", quantized, "C speed size", {"state": "over +1", "phone": "over +1"})

    figure, axes = panels(3)
    draw(axes[0], tied, "C", ["state, one", "state, two", "classic", "hierarchical"], "Selection, default model")
    draw(axes[1], model, "C", list(kinds), "Selection, continuous model")
    draw(axes[2], quantized, "C", [*scopes, "with selection"], "CSVQ, continuous model")
    save(figure, "selection")


def main() -> None:
    experiments = {run.__name__: run for run in (subvectors, scalar, kernels, roughening, shortening, selection)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help=f"some of: {' '.join(experiments)}")
    parser.add_argument("--set", type=Path, default=QUICK)
    parser.add_argument("--cache", type=Path, default=DOCS.parent / "build/papers")
    arguments = parser.parse_args()
    if unknown := set(arguments.only) - set(experiments):
        parser.error(f"unknown experiments: {' '.join(unknown)}")
    use_one_core()
    lab = Lab(arguments.cache, arguments.set)
    for name in arguments.only or experiments:
        experiments[name](lab, lab.model("en-us", "shorten"))


if __name__ == "__main__":
    main()
