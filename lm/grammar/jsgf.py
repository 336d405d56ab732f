"""JSGF text to an automaton over words."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import lark

from ...common.errors import require
from ...common.files import field_splitter
from .automaton import Automaton
from .jsgf_files import Grammar, Library, Rule

# Of rules and brackets within each other.
MAX_NESTING = 1000
# An expansion that is still to be built: its file, its tree, and the states that it lies between.
_Task: TypeAlias = tuple[Grammar, Any, int, int]


def parse_jsgf(text: str, path: Path | None = None) -> Automaton:
    """The union of the public rules. Imports are looked for beside `path`."""
    return _Builder(Library(text, path)).automaton


def files_of(text: str, path: Path) -> dict[str, Path]:
    """The files that it imports, as `Library.files` has them."""
    library = Library(text, path)
    _Builder(library)
    return library.files


def _unescaped(token: str) -> str:
    return token[1:-1].replace("\\\\", "\0").replace("\\", "").replace("\0", "\\")


class _Builder:
    """Each expansion is built between two given states. It adds no arc into the first or out of the second,
    so alternatives can share them and no repeat can leak into a sibling.

    The methods yield the inner expansions instead of calling themselves, so Python's stack sets no limit.
    """

    def __init__(self, library: Library) -> None:
        self.automaton, main = Automaton(), library.main
        library.read_all_imports()
        require(main.public, "no rule is public; write 'public' before the one to recognise")
        # A rule that leads on to the same state is built once. That makes right recursion a loop.
        self._entries: dict[tuple[Rule, int], int] = {}
        self._open: set[Rule] = set()
        self._depth = 0
        for name in main.public:
            stack = [self._reference(main, name, Automaton.START, Automaton.FINAL)]
            while stack:
                if task := next(stack[-1], None):
                    stack.append(self._build(*task))
                else:
                    stack.pop()

    def _build(self, grammar: Grammar, node: Any, source: int, target: int) -> Iterator[_Task]:
        automaton, first = self.automaton, node.children[0]
        if node.data == "word":
            phrase = _unescaped(first) if first.type == "QUOTED" else str(first)
            automaton.add_phrase(field_splitter(phrase)(phrase), source, target)
        elif node.data == "reference":
            yield from self._reference(grammar, first, source, target)
        elif node.data == "choice":
            self._depth += 1
            require(self._depth <= MAX_NESTING, f"rules and brackets nest deeper than the limit of {MAX_NESTING:,}")
            yield from self._choice(grammar, node.children, source, target)
            self._depth -= 1
        elif node.data == "tagged":
            # The tag goes first, so that a tagged rule at the end of another is still at its end.
            inner = automaton.new_state()
            automaton.add_skip(source, inner, tag=_unescaped(node.children[1]).strip())
            yield grammar, first, inner, target
        elif node.data in ("star", "plus"):
            before, after = automaton.new_state(), automaton.new_state()
            for ends in ((source, before), (after, before), (after, target)):
                automaton.add_skip(*ends)
            yield grammar, first, before, after
        else:
            yield grammar, first, source, target
        if node.data in ("star", "optional"):
            automaton.add_skip(source, target)

    def _choice(self, grammar: Grammar, branches: list[Any], source: int, target: int) -> Iterator[_Task]:
        weights = [_weight(grammar, branch.children[0]) for branch in branches]
        total = sum(weights)
        for branch, weight in zip(branches, weights, strict=True):
            if not weight:
                continue
            items, state = [item for item in branch.children if not isinstance(item, lark.Token)], source
            if weight < total:
                state = self.automaton.new_state()
                self.automaton.add_skip(source, state, math.log(weight) - math.log(total))
            for number, item in enumerate(items, 1):
                following = target if number == len(items) else self.automaton.new_state()
                yield grammar, item, state, following
                state = following

    def _reference(self, grammar: Grammar, token: Any, source: int, target: int) -> Iterator[_Task]:
        if token == "<NULL>":
            self.automaton.add_skip(source, target)
        elif token != "<VOID>":
            rule = grammar.resolve(token)
            if (rule, target) not in self._entries:
                if rule in self._open:
                    raise grammar.error_at(token, f"{token} may refer to itself only at its very end (right recursion)")
                self._entries[rule, target] = self.automaton.new_state()
                self._open.add(rule)
                yield rule.grammar, rule.grammar.expansions[rule.name], self._entries[rule, target], target
                self._open.remove(rule)
            self.automaton.add_skip(source, self._entries[rule, target])


def _weight(grammar: Grammar, first: Any) -> float:
    if not isinstance(first, lark.Token):
        return 1.0
    try:
        if (weight := float(first.strip("/ \t\n").rstrip("fF"))) < 1e30:
            return weight
    except ValueError:
        pass
    raise grammar.error_at(first, f"{first} is not a valid weight")
