"""The lattice as users see it: N-best lists and HTK SLF."""

import heapq
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import IMPOSSIBLE, LEAST_POSSIBLE, Array, records
from ...frontend.features.settings import Clock
from .lattice import LINK, SPAN, Scales, WordLattice, new_lattice

_NO_WORD = np.iinfo(np.uint32).max


@dataclass(frozen=True)
class Alternative:
    text: str
    # In natural-log units, relative to the best path.
    score: float


class Lattice:
    """The likely word sequences of some speech. Get one from a `Final` or a `Transcript`."""

    def __init__(
        self, lattice: WordLattice, spellings: Sequence[str], scales: Scales, clock: Clock, start: int
    ) -> None:
        self._lattice, self._spellings, self._scales = lattice, spellings, scales
        self._clock, self._start = clock, start

    def nbest(self, count: int) -> list[Alternative]:
        """Up to `count` different word sequences, by the score of their best paths."""
        lattice = self._lattice
        scores, closing = lattice.link_scores(self._scales), lattice.closing_scores(self._scales)
        remainders = lattice.best_remainders(scores, closing)[0].tolist()
        leaving: list[list[tuple[int, int, float]]] = [[] for _ in closing]
        columns = (
            lattice.links["source"],
            lattice.links["target"],
            lattice.spans["word"][lattice.links["span"]],
            scores,
        )
        for source, target, word, score in zip(*(column.tolist() for column in columns), strict=True):
            leaving[source].append((target, word, score))

        # A* with exact remainders. A word sequence is a number in a trie; node -1 is the end.
        sequences: dict[tuple[int, int], int] = {}
        parents: list[tuple[int, int]] = [(0, 0)]
        frontier, seen, found = [(-remainders[0], 0.0, 0, 0)], set(), list[Alternative]()
        while frontier and len(found) < count:
            _, score, node, sequence = heapq.heappop(frontier)
            if (node, sequence) in seen:
                continue
            seen.add((node, sequence))
            if node < 0:
                found.append(Alternative(self._spell(parents, sequence), round(min(score - remainders[0], 0), 3) + 0.0))
                continue
            if closing[node] > LEAST_POSSIBLE:
                heapq.heappush(frontier, (-(score + closing[node]), score + float(closing[node]), -1, sequence))
            for target, word, step in leaving[node]:
                longer = sequence
                if word < lattice.word_count:
                    longer = sequences.setdefault((sequence, word), len(parents))
                    if longer == len(parents):
                        parents.append((sequence, word))
                if remainders[target] > LEAST_POSSIBLE:
                    heapq.heappush(frontier, (-(score + step + remainders[target]), score + step, target, longer))
        return found

    def _spell(self, parents: list[tuple[int, int]], sequence: int) -> str:
        words = []
        while sequence:
            sequence, word = parents[sequence]
            words.append(self._lattice.spelling(word, self._spellings))
        return " ".join(reversed(words))

    def to_slf(self, name: str = "") -> str:
        """HTK Standard Lattice Format, with words on links and natural logs. Fillers are !NULL."""
        lattice, scales = self._lattice, self._scales
        posteriors = lattice.link_posteriors(scales)
        remainders = lattice.best_remainders(lattice.link_scores(scales), lattice.closing_scores(scales))[0]
        alive = remainders > LEAST_POSSIBLE
        is_live = alive[lattice.links["target"]]
        links, posteriors = lattice.links[is_live], posteriors[is_live]
        spans, frames = lattice.spans[links["span"]], np.zeros(len(alive), np.int64)
        frames[links["target"]] = spans["stop"]
        in_time = [node for node in np.argsort(frames, kind="stable").tolist() if alive[node]]
        number = {node: place for place, node in enumerate(in_time)}
        times = [self._clock.seconds(self._start + frame) for frame in [*frames[in_time], frames.max()]]

        lines = []
        for link, span, posterior in zip(links, spans, posteriors, strict=True):
            is_word = span["word"] < lattice.word_count
            word = _slf_text(lattice.spelling(int(span["word"]), self._spellings)) if is_word else "!NULL"
            scores = f"a={span['acoustic'] + span['penalty']:.3f} l={link['log_prob']:.4f} p={posterior:.4g}"
            lines.append(f"S={number[link['source']]} E={number[link['target']]} W={word} {scores}")
        for node in np.flatnonzero(lattice.closing > LEAST_POSSIBLE).tolist():
            lines.append(f"S={number[node]} E={len(in_time)} W=!NULL a=0 l={lattice.closing[node]:.4f}")
        header = ["VERSION=1.0", *([f"UTTERANCE={_slf_text(name)}"] if name else []), f"base={math.e:.6f}"]
        header += [f"lmscale={scales.language:g}", f"wdpenalty={scales.word_penalty:g}"]
        header += ["start=0", f"end={len(in_time)}", f"N={len(times)} L={len(lines)}"]
        header += [f"I={node} t={time:.2f}" for node, time in enumerate(times)]
        return "\n".join(header + [f"J={place} {line}" for place, line in enumerate(lines)]) + "\n"


def _slf_text(text: str) -> str:
    """HTK reads a backslash as an escape, a leading quote as quoting, and white space as the end."""
    escaped = re.sub(r"""\\|^["']""", lambda match: "\\" + match[0], text)
    return re.sub(r"\s", lambda match: "".join(f"\\{byte:03o}" for byte in match[0].encode()), escaped)


def join_lattices(parts: Sequence[Lattice]) -> Lattice:
    """One lattice for consecutive segments: wordless links lead from the ends of each to the start of the next."""
    first = parts[0]
    spans, links, closing = list[Array](), [], np.zeros(0, np.float32)
    for part in parts:
        lattice, offset, span_count = part._lattice, part._start - first._start, sum(map(len, spans))
        bridge = records(SPAN, word=[_NO_WORD], start=offset, stop=offset)
        own_spans, own_links = lattice.spans.copy(), lattice.links.copy()
        for table, names, shift in (
            (own_spans, ("start", "stop"), offset),
            (own_links, ("source", "target"), len(closing)),
            (own_links, ("span",), span_count + 1),
        ):
            for name in names:
                table[name] += shift
        ends = np.flatnonzero(closing > LEAST_POSSIBLE)
        spans += [bridge, own_spans]
        links += [records(LINK, source=ends, target=len(closing), span=span_count, log_prob=closing[ends]), own_links]
        closing = np.append(np.full(len(closing), IMPOSSIBLE), lattice.closing)
    whole = new_lattice(np.concatenate(spans), np.concatenate(links), closing, first._lattice.word_count)
    spelt = {word: spelling for part in parts for word, spelling in part._lattice.spelt.items()}
    return Lattice(replace(whole, spelt=spelt), first._spellings, first._scales, first._clock, first._start)
