"""JSGF text to an automaton over words."""

import functools
import math
from typing import Any

import lark

from ...common.errors import LexitreeError, require, suggestion
from .automaton import Automaton

_SYNTAX = r"""
start: HEADER? name? (import_ | rule)*
name: "grammar" TOKEN ";"
import_: "import" RULE ";"
rule: PUBLIC? RULE "=" choice ";"
choice: branch ("|" branch)*
branch: WEIGHT? _item+
_item: word | reference | group | optional | star | plus | tagged
word: TOKEN | QUOTED
reference: RULE
group: "(" choice ")"
optional: "[" choice "]"
star: _item "*"
plus: _item "+"
tagged: _item TAG

HEADER.2: /#JSGF[^;\n]*;/i
PUBLIC: "public"
RULE: /<[^<>\s]+>/
TOKEN: /[^\s;=|*+<>()\[\]{}"\/]+/
QUOTED: /"(\\.|[^"\\\n])*"/
TAG: /\{(\\.|[^}\\])*\}/s
WEIGHT: /\/\s*[0-9.][0-9.eEfF+-]*\s*\//
%ignore /\s+/
%ignore /\/\/[^\n]*/
%ignore /\/\*.*?\*\//s
"""
_SYMBOLS = {"RULE": "a <rule>", "TOKEN": "a word", "SEMICOLON": "';'", "EQUAL": "'='", "RPAR": "')'", "RSQB": "']'"}


@functools.cache
def _parser() -> lark.Lark:
    return lark.Lark(_SYNTAX, parser="lalr")


def _error_at(token: Any, problem: str) -> LexitreeError:
    return LexitreeError(f"line {token.line}, column {token.column}: {problem}")


def _unescaped(token: str) -> str:
    return token[1:-1].replace("\\\\", "\0").replace("\\", "").replace("\0", "\\")


def parse_jsgf(text: str) -> Automaton:
    """The union of the public rules."""
    try:
        tree = _parser().parse(text)
    except lark.UnexpectedToken as error:
        found = "end of file" if error.token.type == "$END" else f"'{error.token[:30]}'"
        wanted = " or ".join(name for symbol, name in _SYMBOLS.items() if symbol in (error.accepts or error.expected))
        raise _error_at(error, f"unexpected {found}" + (f"; expected {wanted}" if wanted else "")) from None
    except lark.UnexpectedCharacters as error:
        raise _error_at(error, f"unexpected {error.char!r}") from None
    try:
        return _Builder(tree).automaton
    except RecursionError:
        raise LexitreeError("the rules nest too deeply") from None


class _Builder:
    """Each expansion is built between two given states. It adds no arc into the first or out of the second,
    so alternatives can share them and no repeat can leak into a sibling."""

    def __init__(self, tree: Any) -> None:
        self.automaton = Automaton()
        self._rules: dict[str, Any] = {}
        self._grammar_name, public = "", []
        for statement in tree.children:
            if isinstance(statement, lark.Token):
                continue
            if statement.data == "name":
                self._grammar_name = statement.children[0].rpartition(".")[2]
            elif statement.data == "import_":
                raise _error_at(statement.children[0], "imports are not supported; copy the rules into this file")
            else:
                *is_public, name, expansion = statement.children
                if name[1:-1] in self._rules:
                    raise _error_at(name, f"{name} is defined twice")
                self._rules[name[1:-1]] = expansion
                public += [name] * len(is_public)
        require(public, "no rule is public; write 'public' before the one to recognise")
        # A rule that leads on to the same state is built once. That makes right recursion a loop.
        self._entries: dict[tuple[str, int], int] = {}
        self._open: list[str] = []
        for name in public:
            self._reference(name, Automaton.START, Automaton.FINAL)

    def _build(self, node: Any, source: int, target: int) -> None:
        automaton, first = self.automaton, node.children[0]
        if node.data == "word":
            automaton.add_phrase((_unescaped(first) if first.type == "QUOTED" else str(first)).split(), source, target)
        elif node.data == "reference":
            self._reference(first, source, target)
        elif node.data == "choice":
            self._choice(node.children, source, target)
        elif node.data == "tagged":
            # The tag goes first, so that a tagged rule at the end of another is still at its end.
            inner = automaton.new_state()
            automaton.add_skip(source, inner, tag=_unescaped(node.children[1]).strip())
            self._build(first, inner, target)
        elif node.data in ("star", "plus"):
            before, after = automaton.new_state(), automaton.new_state()
            for ends in ((source, before), (after, before), (after, target)):
                automaton.add_skip(*ends)
            self._build(first, before, after)
        else:
            self._build(first, source, target)
        if node.data in ("star", "optional"):
            automaton.add_skip(source, target)

    def _choice(self, branches: list[Any], source: int, target: int) -> None:
        weights = [_weight(branch.children[0]) for branch in branches]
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
                self._build(item, state, following)
                state = following

    def _reference(self, token: Any, source: int, target: int) -> None:
        name = token[1:-1]
        if name not in self._rules and f".{self._grammar_name}." in f".{name}":
            name = name.rpartition(".")[2]
        if name == "NULL":
            self.automaton.add_skip(source, target)
        elif name != "VOID":
            if name not in self._rules:
                raise _error_at(token, f"{token} is not defined; {suggestion(name, self._rules)}")
            if (name, target) not in self._entries:
                if name in self._open:
                    raise _error_at(token, f"{token} may refer to itself only at its very end (right recursion)")
                self._entries[name, target] = self.automaton.new_state()
                self._open.append(name)
                self._build(self._rules[name], self._entries[name, target], target)
                self._open.pop()
            self.automaton.add_skip(source, self._entries[name, target])


def _weight(first: Any) -> float:
    if not isinstance(first, lark.Token):
        return 1.0
    try:
        if (weight := float(first.strip("/ \t\n").rstrip("fF"))) < 1e30:
            return weight
    except ValueError:
        pass
    raise _error_at(first, f"{first} is not a valid weight")
