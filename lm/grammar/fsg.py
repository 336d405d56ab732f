"""Sphinx's finite-state grammars."""

import math
import re

from ...common.errors import LexitreeError, require
from ...common.files import content_lines, field_splitter
from .automaton import Automaton

_KEYWORDS = {"N": "NUM_STATES", "S": "START_STATE", "F": "FINAL_STATE", "T": "TRANSITION"}
# The search allows silence and noise between any two words, so their arcs need no word.
_FILLER = re.compile(r"</?s>|<sil>|\+\+.*\+\+|\[.*\]|\(NULL\)", re.IGNORECASE)
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
# PocketSphinx rounds its logs, and may write a certainty as a little more.
_MOST_PROBABILITY = 1.01


def parse_fsg(text: str) -> Automaton:
    automaton, states, split = Automaton(), dict[int, int](), field_splitter(text)
    count, seen = 0, set[str]()

    def state(field: str) -> int:
        require(0 <= int(field) < count, f"state {field} is outside the {count} that NUM_STATES, above it, must give")
        if int(field) not in states:
            states[int(field)] = automaton.new_state()
        return states[int(field)]

    for number, line in content_lines(text):
        first, *fields = split(re.sub(r"\s#\s.*", "", line))
        keyword = _KEYWORDS.get(first.upper(), first.upper())
        try:
            require("FSG_END" not in seen or keyword != "FSG_BEGIN", "a second grammar starts; give one in each file")
            if "FSG_END" in seen or not (seen or keyword == "FSG_BEGIN"):
                continue
            seen.add(keyword)
            match keyword, fields:
                case "NUM_STATES", [written]:
                    count = int(written)
                case "START_STATE", [written]:
                    automaton.add_skip(Automaton.START, state(written))
                case "FINAL_STATE", [written]:
                    automaton.add_skip(state(written), Automaton.FINAL)
                case "TRANSITION", [source, target, chance, *words] if len(words) <= 1:
                    require(
                        0 < float(chance) <= _MOST_PROBABILITY, f"the probability {chance} is not above 0 and at most 1"
                    )
                    spoken = [_VARIANT.sub("", word) for word in words if not _FILLER.fullmatch(word)]
                    automaton.add_phrase(spoken, state(source), state(target), math.log(min(float(chance), 1)))
                case _:
                    if keyword not in ("FSG_BEGIN", "FSG_END"):
                        raise ValueError
        except ValueError:
            problem = "expected NUM_STATES N, START_STATE N, FINAL_STATE N, or TRANSITION FROM TO PROBABILITY [WORD]"
            raise LexitreeError(f"line {number}: {problem}") from None
        except LexitreeError as error:
            raise LexitreeError(f"line {number}: {error}") from None
    require("FSG_END" in seen, "it stops before FSG_END; it is truncated")
    for keyword in ("START_STATE", "FINAL_STATE"):
        require(keyword in seen, f"{keyword} is missing")
    return automaton
