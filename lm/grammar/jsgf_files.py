"""JSGF's syntax, and the rules that one file takes from others."""

import functools
import itertools
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import lark

from ...common.errors import LexitreeError, blaming, require, suggestion
from .automaton import MAX_STATES, TOO_LARGE
from .reading import read_grammar_text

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
_UNCLOSED_HEADER = re.compile(r"\s*#JSGF[^;\n]*(\n|\Z)", re.IGNORECASE)
_NOT_WORDS = re.compile(r'"(?:\\.|[^"\\\n])*"|\{[^}]*\}|//[^\n]*|/\*.*?\*/|/[\d.\s]+/|<[^<>\s]+>', re.DOTALL)
_WORD = re.compile(r"[^\s;=|*+()\[\]]+")
_SUFFIXES = (".gram", ".jsgf", ".jsg")


@functools.cache
def _parser() -> lark.Lark:
    return lark.Lark(_SYNTAX, parser="lalr")


def _check_size(text: str) -> None:
    """Each word needs a state. Parsing so many would take a minute, only to end in the same refusal."""
    words = _WORD.finditer(_NOT_WORDS.sub(" ", text)) if len(text) > MAX_STATES else iter(())
    require(next(itertools.islice(words, MAX_STATES, None), None) is None, TOO_LARGE)


class Rule(NamedTuple):
    grammar: "Grammar"
    name: str


class Grammar:
    """One file's rules."""

    def __init__(self, text: str, library: "Library", path: Path | None, is_imported: bool) -> None:
        self._library, self._path, self._is_imported = library, path, is_imported
        self.name, self.expansions, self.public = "", dict[str, Any](), list[Any]()
        self._imports: list[Any] = []
        _check_size(text)
        for statement in _parse(text).children:
            if isinstance(statement, lark.Token):
                continue
            if statement.data == "name":
                self.name = str(statement.children[0])
            elif statement.data == "import_":
                self._imports.append(statement.children[0])
            else:
                *is_public, name, expansion = statement.children
                if name[1:-1] in self.expansions:
                    raise _error_at(name, f"{name} is defined twice")
                self.expansions[name[1:-1]] = expansion
                self.public += [name] * len(is_public)

    def error_at(self, token: Any, problem: str) -> LexitreeError:
        return LexitreeError(f"{self._path}: " * self._is_imported + str(_error_at(token, problem)))

    @functools.cached_property
    def imported(self) -> dict[str, set[Rule]]:
        """The rules that each name may stand for: alone, or after the last part of its grammar's name."""
        rules: dict[str, set[Rule]] = {}
        for token in self._imports:
            source, _, wanted = token[1:-1].rpartition(".")
            if not source:
                raise self.error_at(token, f"write import <{wanted}.*> or import <GRAMMAR.{wanted}>")
            other = self._other(source, token)
            for name in [public[1:-1] for public in other.public] if wanted == "*" else [wanted]:
                for alias in (name, f"{source.rpartition('.')[2]}.{name}"):
                    rules.setdefault(alias, set()).add(self._public_rule(other, name, token))
        return rules

    def resolve(self, token: Any) -> Rule:
        """A rule of its own hides an imported one. One that is named in full needs no import."""
        name = token[1:-1]
        source, _, bare = name.rpartition(".")
        if name in self.expansions:
            return Rule(self, name)
        if source and bare in self.expansions and self.name and source in (self.name, self.name.rpartition(".")[2]):
            return Rule(self, bare)
        if len(found := self.imported.get(name, ())) > 1:
            choices = " or ".join(sorted(f"<{rule.grammar.name}.{rule.name}>" for rule in found))
            raise self.error_at(token, f"{token} is imported twice; write {choices}")
        if found:
            return next(iter(found))
        if source:
            return self._public_rule(self._other(source, token), bare, token)
        raise self.error_at(token, f"{token} is not defined; {suggestion(name, [*self.expansions, *self.imported])}")

    def _public_rule(self, other: "Grammar", name: str, token: Any) -> Rule:
        if name not in other.expansions:
            raise self.error_at(token, f"{token} is not defined; {suggestion(name, other.expansions)}")
        if other is not self and f"<{name}>" not in other.public:
            raise self.error_at(token, f"{token} is not public; write 'public' before it in {other._path}")
        return Rule(other, name)

    def _other(self, name: str, token: Any) -> "Grammar":
        other = self._library.find(name, self._path)
        if other is None:
            problem = f"there is no file {name.replace('.', '/')}.gram; imports are looked for beside the grammar"
            raise self.error_at(token, problem)
        return other


class Library:
    """A grammar and those that it imports, each read once."""

    def __init__(self, text: str, path: Path | None) -> None:
        self.main = Grammar(text, self, path, is_imported=False)
        self.files: dict[str, Path] = {}
        self._grammars = {path.resolve(): self.main} if path else {}
        # A grammar named a.b.c lies in a/b under the folder that all the names start from.
        self._folders = [path.parent, *path.resolve().parents[self.main.name.count(".") :][:1]] if path else []

    def find(self, name: str, importer: Path | None) -> Grammar | None:
        if name == self.main.name:
            return self.main
        if not re.fullmatch(r"[\w$-]+(\.[\w$-]+)*", name):
            return None
        stems = (name.replace(".", "/"), name, name.rpartition(".")[2])
        folders = [importer.parent, *self._folders] if importer else []
        candidates = (folder / (stem + suffix) for stem in stems for folder in folders for suffix in _SUFFIXES)
        if (path := next(filter(os.path.isfile, candidates), None)) is None:
            return None
        self.files[name + _SUFFIXES[0]] = path
        if path.resolve() not in self._grammars:
            with blaming(path):
                self._grammars[path.resolve()] = Grammar(read_grammar_text(path), self, path, is_imported=True)
        return self._grammars[path.resolve()]

    def read_all_imports(self) -> None:
        """Also those that no rule uses, whose faults would otherwise show only later."""
        done: set[Grammar] = set()
        while pending := [grammar for grammar in (self.main, *self._grammars.values()) if grammar not in done]:
            done.add(pending[0])
            _ = pending[0].imported


def _error_at(token: Any, problem: str) -> LexitreeError:
    return LexitreeError(f"line {token.line}, column {token.column}: {problem}")


def _parse(text: str) -> Any:
    require(not _UNCLOSED_HEADER.match(text), "line 1: the header lacks its ';', as in #JSGF V1.0;")
    try:
        return _parser().parse(text)
    except lark.UnexpectedToken as error:
        found = "end of file" if error.token.type == "$END" else f"'{error.token[:30]}'"
        wanted = " or ".join(name for symbol, name in _SYMBOLS.items() if symbol in (error.accepts or error.expected))
        raise _error_at(error, f"unexpected {found}" + (f"; expected {wanted}" if wanted else "")) from None
    except lark.UnexpectedCharacters as error:
        raise _error_at(error, f"unexpected {error.char!r}") from None
