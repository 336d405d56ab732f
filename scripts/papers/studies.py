"""What is measured: a study for each table."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from benchmarks.measuring import DATA
from papers.lab import Model, Setup, Task

DEFAULT, SEMI = Model("en-us"), Model(str(DATA / "models/hub4wsj-semi"))
RM1, _AN4 = Model(str(DATA / "models/rm1-continuous")), DATA / "speech/an4"
AN4 = Task(_AN4 / "test.tsv", {"lm": _AN4 / "etc/an4.lm", "dictionary": _AN4 / "etc/an4.dic"})
KERNEL_COUNTS, ALLOCATIONS = (4, 8, 16, 32, 64), ("greedy", "uniform")
SHARED_ROWS, LEVELS = (8, 32, 128), (8, 16, 64)
FLOORS = (1e-8, 1e-6, 1e-4, 1e-3)
SELECTIONS, SCOPES = ("classic", "contextual", "hierarchical"), ("state", "phone", "all", "hierarchical")
_PAPER_CAPS = {"max_hmms": 800, "max_words": 5}
# As many codewords as there can be.
_ALL = 65536


class Aim(NamedTuple):
    """Against the study's first row. Memory includes scratch; `errors` is a relative rise in percent."""

    errors: float
    memory: float | None = None
    speed: float | None = None
    time: float | None = None


@dataclass(frozen=True)
class Study:
    """Every row is compared with the first."""

    rows: Mapping[str, Model | Setup]
    task: Task
    columns: str
    paper: Mapping[str, str] = field(default_factory=dict)
    aims: Mapping[str, Aim] = field(default_factory=dict)
    # A second set to count errors on.
    other: Task | None = None
    timed_utterances: int = 3

    @property
    def setups(self) -> list[Setup]:
        return [row if isinstance(row, Setup) else Setup(row) for row in self.rows.values()]


def defaults(continuous: Model, dev: Task, other: Task) -> dict[str, Study]:
    """The tables of docs/scorers.md."""
    aims = {
        "svq": Aim(2, 1 / 10, 8),
        "kernels": Aim(1.5, 1 / 7, 5),
        "csvq": Aim(2, 1 / 6, 5),
        "scalar": Aim(2, speed=2),
        "select": Aim(2, speed=1.5),
    }

    def rows(source: Model) -> dict[str, Model | Setup]:
        plain = {kind: Setup(source, {"scorer": {"kind": kind}}) for kind in ("baseline", "integer")}
        return {**plain, **{method: source.then(method) for method in aims}}

    speeds, tied = "bytes scratch size speed speed_integer speed_avx2 rtf", "bytes scratch size speed time rtf"
    return {
        "continuous": Study(rows(continuous), dev, speeds, aims=aims, other=other, timed_utterances=30),
        "small": Study(rows(RM1), AN4, speeds, timed_utterances=30),
        "tied": Study(
            {"integer": DEFAULT, "svq": DEFAULT.then("svq")},
            dev,
            tied,
            aims={"svq": Aim(2, 0.5, time=1)},
            other=other,
            timed_utterances=80,
        ),
        "semi": Study(
            {"integer": SEMI, "roughen": SEMI.then("roughen")},
            dev,
            tied,
            aims={"roughen": Aim(3, time=0.8)},
            other=other,
            timed_utterances=80,
        ),
    }


def papers(continuous: Model, task: Task) -> dict[str, Study]:
    """The tables of docs/papers.md."""
    return {
        "shorten": _shortening(task),
        "svq": _subvectors(continuous, task),
        "scalar": _scalar(continuous, task),
        **_kernels(continuous, task),
        **_roughening(task),
        **_selection(continuous, task),
        **_contextual(continuous, task),
    }


def _subvectors(source: Model, task: Task) -> Study:
    printed = {
        (7, 2048): "13.3 %, 5.1×, 6.8 %",
        (7, 4096): "12.9 %, 4.4×, 9.2 %",
        (7, 8192): "13.1 %, 2.9×, 13.7 %",
        (4, 2048): "13.7 %, 6.9×, 4.8 %",
        (4, 4096): "13.6 %, 5.8×, 7.0 %",
        (4, 8192): "13.0 %, 4.3×, 11.5 %",
    }
    rows = {
        f"K={parts}, M={size}": source.then(
            "svq", metric="euclidean", partition=str(parts), codewords=size, iterations=8
        )
        for parts, size in printed
    }
    paper = {"source": "12.7 %", **dict(zip(rows, printed.values(), strict=True))}
    rows["by KL, K=7, M=4096"] = source.then("svq", partition="7", codewords=4096, iterations=4)
    return Study({"source": source, **rows, "our default": source.then("svq")}, task, "speed size", paper)


def _with_levels(source: Model, rows: int, levels: int) -> Model:
    return source.then("scalar", rows=rows, levels=levels)


def _scalar(source: Model, task: Task) -> Study:
    rows = {"source": source}
    rows |= {f"uniform, {n} levels": source.then("scalar", quantizer="uniform", levels=n) for n in (64, 32, 16, 8)}
    paper = dict(zip(rows, ("14.6 %", "14.9 %", "14.8 %", "14.3 %", "18.8 %"), strict=True))
    rows |= {f"fitted, {n} levels": _with_levels(source, SHARED_ROWS[-1], n) for n in LEVELS[::-1]}
    rows["fitted, 64 levels, max"] = source.then("scalar", mixture="max")
    truncated = "own rows, truncated, uniform, 64 levels"
    rows[truncated] = source.then("scalar", rows=0, quantizer="uniform", levels=64)
    return Study(rows, task, "speed size truncated", paper | {truncated: "15.8 %, 66 % truncated"})


def _kernels(source: Model, task: Task) -> dict[str, Study]:
    allocated = {
        f"{kind}, {n}": source.then("kernels", allocation=kind, budget=39 * n)
        for kind in ALLOCATIONS
        for n in KERNEL_COUNTS
    }
    crossed = {f"{k} kernels, {n} levels": _with_levels(source, k, n) for k in SHARED_ROWS for n in LEVELS}
    return {
        "kernels": Study({"source": source, **allocated}, task, "speed size C", {"source": "7.35 %"}),
        "kernels-levels": Study({"source": source, **crossed}, task, "speed size"),
    }


def _roughening(task: Task) -> dict[str, Study]:
    rows = {f"top 16, floor {f:g}": SEMI.then("roughen", fixed=True, target=16, floor=f) for f in FLOORS}
    rows |= {f"target {n}": SEMI.then("roughen", minimum=16, target=n, floor=1e-8) for n in (32, 64, 96, 128)}
    rows["our default"] = SEMI.then("roughen")
    capped: dict[str, Model | Setup] = {}
    for name, model in (("source", SEMI), ("target 96", rows["target 96"])):
        capped[name] = model
        capped[f"{name}, fixed beams"] = Setup(model, {"search": {"min_hmms": 0}})
        capped[f"{name}, fixed beams, 800 HMMs"] = Setup(model, {"search": {"min_hmms": 0, "max_hmms": 800}})
        capped[f"{name}, fixed beams, 800 HMMs, 5 words"] = Setup(model, {"search": {"min_hmms": 0, **_PAPER_CAPS}})
    paper = {"source": "9.64 %", "target 96": "9.90 %, 79 % of the time"}
    on_tablet = {
        "target 96, fixed beams": "9.79 %, RTF 1.19",
        "target 96, fixed beams, 800 HMMs, 5 words": "10.01 %, RTF 1.01",
    }
    return {
        "roughen": Study({"source": SEMI, **rows}, task, "time size", paper, timed_utterances=16),
        "roughen-caps": Study(capped, task, "time", on_tablet, timed_utterances=16),
    }


def _shortening(task: Task) -> Study:
    counted = DEFAULT.then("train", iterations=0)
    printed = {
        ("likelihood", "fixed", 4): "40.6 % with 32",
        ("likelihood", "fixed", 8): "38.0 % with 64",
        ("likelihood", "weight", 4): "39.5 % with 53",
        ("likelihood", "distance", 4): "",
        ("kl", "fixed", 4): "39.5 % with 32",
        ("kl", "weight", 4): "40.0 % with 28",
    }
    rows = {f"{m}, {cut}, {n}": counted.then("shorten", metric=m, cut=cut, gaussians=n) for m, cut, n in printed}
    paper = {"source": "36.3 % with 256", **dict(zip(rows, printed.values(), strict=True))}
    rows["likelihood, fixed, 4, then two rounds of MMI"] = rows["likelihood, fixed, 4"].then("train", iterations=2)
    return Study({"source": DEFAULT, **rows}, task, "speed size", paper)


def _selection(continuous: Model, task: Task) -> dict[str, Study]:
    one, two = {"variant": "state", "codewords": 12}, {"variant": "state", "codewords": 6, "second_level": 32}
    tied = {
        "state, one level": DEFAULT.then("select", **one),
        "state, one level, shortlist": DEFAULT.then("select", **one, shortlist=12),
        "state, two levels": DEFAULT.then("select", **two),
        "state, two levels, shortlist": DEFAULT.then("select", **two, shortlist=6),
    }
    by_state = dict(zip(tied, ("+0.1, C 15.1 %", "+0.1, C 12.4 %", "+0.1, C 13.2 %", "+0.1, C 12.2 %"), strict=True))
    tied["classic, 20 %"] = DEFAULT.then("select", share=20)
    rows = {
        f"{v}, {share} %": continuous.then("select", variant=v, share=share) for v in SELECTIONS for share in (5, 20)
    }
    printed = zip(SELECTIONS, ("+0.9, C 50.7 %", "+0.6, C 47.0 %", "+0.3, C 47.5 %"), strict=True)
    return {
        "select-tied": Study({"source": DEFAULT, **tied}, task, "C speed", by_state),
        "select-continuous": Study(
            {"source": continuous, **rows}, task, "C in_lanes speed", {f"{v}, 20 %": own for v, own in printed}
        ),
    }


def _contextual(continuous: Model, task: Task) -> dict[str, Study]:
    def unpruned(source: Model, scope: str, **options: object) -> Model:
        return source.then("csvq", variant=scope, codewords=0 if scope in ("state", "phone") else _ALL, **options)

    streams = {f"{v}, {n} stream(s)": unpruned(RM1, v, partition=str(n)) for v in SCOPES for n in (1, 3, 4)}
    best = {"all, 4 stream(s)": "best: +0.3, C 13.6 %", "hierarchical, 4 stream(s)": "best: +0.1, C 17.9 %"}
    rows = {"source": continuous, **{scope: unpruned(continuous, scope, width=2.2) for scope in SCOPES}}
    rows["our default"] = continuous.then("csvq")
    return {
        "csvq-streams": Study({"source": RM1, **streams}, AN4, "C speed", best, timed_utterances=10),
        "csvq": Study(rows, task, "C speed size", {"state": "over +1", "phone": "over +1"}),
    }
