"""`mdef`: a Sphinx model's phones and the senones of each triphone, as text or binary."""

from typing import NamedTuple

import numpy as np

from ....common.arrays import Array
from ....common.binary import Cursor
from ....common.errors import LexitreeError, require
from ....common.files import content_lines, decode_text
from ...phones import MAX_PHONES, PhoneSet

_BYTE_ORDERS = {b"BMDF": "<", b"FDMB": ">"}
_POSITION_LETTERS = "ibes"
_ROW = np.dtype([("sequence", "i4"), ("matrix", "i4"), ("detail", "u1", 4)])
_TREE_NODE_BYTES = 8


class Definition(NamedTuple):
    names: tuple[str, ...]
    senone_count: int
    arrays: dict[str, Array]  # as `PhoneSet.from_arrays` takes them, but for the transitions


def parse_mdef(data: bytes, source: object) -> Definition:
    if data[:4] in _BYTE_ORDERS:
        return _parse_binary(Cursor(data, 4, _BYTE_ORDERS[data[:4]]))
    return _parse_text(decode_text(data, source))


def _parse_binary(cursor: Cursor) -> Definition:
    require(cursor.integer() == 1, "unknown version of the binary mdef format")
    cursor.string()
    phones, row_count, states, _, senone_count, _, _, _, tree_nodes, _ = cursor.integers(10)
    require(0 < phones <= min(row_count, MAX_PHONES), f"a model needs 1 to {MAX_PHONES} phones")
    require(states > 0, "HMMs with differing numbers of states are not supported")
    names_start = cursor.position
    names = tuple(cursor.until(b"\0").decode(errors="replace") for _ in range(phones))
    cursor.array(np.uint8, (names_start - cursor.position) % 4 + tree_nodes * _TREE_NODE_BYTES)
    rows = cursor.array(_ROW, row_count)
    sequences = cursor.counted(np.uint16)
    in_range = rows["sequence"].min() >= 0 and rows["sequence"].max() < len(sequences) // states
    require(in_range and len(sequences) % states == 0, "the senone sequences are damaged")
    arrays = {
        "is_filler": rows["detail"][:phones, 0],
        "senones": sequences.reshape(-1, states).take(rows["sequence"], axis=0),
        "matrix": rows["matrix"],
        "contexts": rows["detail"][phones:],
    }
    return Definition(names, senone_count, arrays)


def _parse_text(text: str) -> Definition:
    lines = content_lines(text)
    require(next(lines, (0, ""))[1] == "0.3", "not a model definition: it must start with 0.3 or be binary")
    counts: dict[str, int] = {}
    numbers: dict[str, int] = {}
    contexts: list[tuple[int, ...]] = []
    is_filler, senones, matrix = [], [], []
    for number, line in lines:
        fields = line.split()
        try:
            if len(fields) == 2:
                counts[fields[1]] = int(fields[0])
                continue
            base, left, right, position, attribute, transitions, *states, last = fields
            if position == "-" and not contexts:
                numbers[base] = len(numbers)
                is_filler.append(attribute == "filler")
            else:
                contexts.append((_POSITION_LETTERS.index(position), numbers[base], numbers[left], numbers[right]))
            matrix.append(int(transitions))
            senones.append([int(state) for state in states])
            if last != "N" or len(states) != len(senones[0]):
                raise ValueError
        except (ValueError, KeyError):
            raise LexitreeError(f"line {number}: not a valid phone definition") from None
    complete = (len(numbers), len(contexts)) == (counts.get("n_base"), counts.get("n_tri"))
    require(complete and "n_tied_state" in counts, "the phones do not match the counts; the file is truncated")
    arrays = {"is_filler": np.array(is_filler), "senones": np.array(senones), "matrix": np.array(matrix)}
    arrays["contexts"] = np.array(contexts, int).reshape(-1, 4)
    return Definition(tuple(numbers), counts["n_tied_state"], arrays)


def format_mdef(phones: PhoneSet, senone_count: int) -> str:
    names, rows = phones.names, len(phones.senones)
    counts = {
        "n_base": len(names),
        "n_tri": len(phones.contexts),
        "n_state_map": rows * (phones.states + 1),
        "n_tied_state": senone_count,
        "n_tied_ci_state": len(names) * phones.states,
        "n_tied_tmat": len(phones.transitions),
    }
    labels = [f"{name} - - - {'filler' if phones.is_filler[base] else 'n/a'}" for base, name in enumerate(names)]
    labels += [
        f"{names[base]} {names[left]} {names[right]} {_POSITION_LETTERS[position]} n/a"
        for position, base, left, right in phones.contexts.tolist()
    ]
    lines = ["0.3", *(f"{count} {name}" for name, count in counts.items())]
    for label, matrix, senones in zip(labels, phones.matrix.tolist(), phones.senones.tolist(), strict=True):
        lines.append(f"{label} {matrix} {' '.join(map(str, senones))} N")
    return "\n".join(lines) + "\n"
