"""Write every table and plot of docs/scorers.md, and then of docs/papers.md.

For each page, models are made and errors counted on all cores, and then times are taken on one: keep the machine quiet.
Every result is cached under a key of its code and data, so a run that was stopped goes on where it was.
"""

import argparse
import os
from collections.abc import Mapping
from pathlib import Path

from benchmarks.measuring import DEV, OTHER, QUICK, note
from papers import studies
from papers.lab import AVX2, ROOT, Lab, Model, Task, processor, workers
from papers.studies import Study

# With AVX2, only one in so many of a study's timed utterances.
_AVX2_SHARE = 3


def write_page(lab: Lab, page: Path, wanted: Mapping[str, Study], jobs: int) -> None:
    from papers import plots, tables

    pairs = [(s, task) for own in wanted.values() for task in (own.task, own.other) if task for s in own.setups]
    # Training takes longest, so it starts first.
    lab.count_all(sorted(pairs, key=lambda pair: pair[0].model.method != "train"), jobs)
    results = {}
    with workers(1) as native, workers(1, AVX2) as narrow:
        for name, study in wanted.items():
            note(f"timing {name}")
            times, avx2 = native.submit(lab.times, study.setups, study.task, study.timed_utterances).result(), []
            if "speed_avx2" in study.columns and "AVX" in processor():
                avx2 = narrow.submit(
                    lab.times, study.setups, study.task, study.timed_utterances // _AVX2_SHARE
                ).result()
            results[name] = tables.figures(lab, study, times, avx2)
            tables.publish(page, name, tables.as_text(study, results[name]))
    tables.publish(page, "machine", f"Times are from one core: {processor()}.\n")
    for name, (needed, draw) in plots.PLOTS.items():
        if needed <= set(results):
            (page.parent / "plots").mkdir(exist_ok=True)
            draw(lab, wanted, results).savefig(page.parent / "plots" / f"{name}.png", dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="pages (scorers, papers) or tables, by the names in the pages' markers")
    parser.add_argument("--set", type=Path, default=QUICK, help="for docs/papers.md")
    parser.add_argument("--continuous", help="a model to take in place of `compress shorten` of the default one")
    parser.add_argument("--limit", type=int, default=0, help="most utterances of each set, for a trial with --docs")
    parser.add_argument("--docs", type=Path, default=ROOT / "docs", help="the folder of the two pages")
    parser.add_argument("--cache", type=Path, default=ROOT / "build/papers")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes for the work that is not timed")
    arguments = parser.parse_args()
    continuous = Model(arguments.continuous) if arguments.continuous else studies.DEFAULT.then("shorten")
    pages = {
        "scorers": studies.defaults(continuous, Task(DEV), Task(OTHER)),
        "papers": studies.papers(continuous, Task(arguments.set)),
    }
    known, only = [*pages, *pages["scorers"], *pages["papers"]], set(arguments.only or pages)
    if unknown := only - set(known):
        parser.error(f"unknown: {' '.join(sorted(unknown))}; choose from {' '.join(known)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    arguments.cache.mkdir(parents=True, exist_ok=True)
    lab = Lab(arguments.cache, arguments.limit)
    for page, own in pages.items():
        if wanted := {name: study for name, study in own.items() if {name, page} & only}:
            write_page(lab, arguments.docs / f"{page}.md", wanted, arguments.jobs)


if __name__ == "__main__":
    main()
