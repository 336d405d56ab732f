"""How a field of `Config` says all that its flag, its config key and `--resume` need to know."""

import dataclasses
import types
import typing
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, NamedTuple


class Setting(NamedTuple):
    help: str
    metavar: str | None = None
    # Its key in config files and `.resume` files, and its flag's spellings, where they do not follow from its name.
    key: str = ""
    flags: str = ""
    has_flag: bool = True
    # Whether a flag or a config file may give only these numbers, or only these words.
    range: tuple[Any, Any] | None = None
    choices: tuple[str, ...] = ()
    # A path in a config file is relative to that file. Results depend on what an "input" holds, not on its name.
    path: Literal["input", "other"] | None = None
    # If not, it may change when a batch is resumed.
    affects_results: bool = True
    # Whether `Recognizer` takes it as an argument. By default its group decides.
    is_argument: bool | None = None
    # Makes an immutable value of whatever a Python caller may give.
    convert: Callable[[Any], Any] | None = None
    # These come from the field itself. `kind` is the type that a config file must give.
    name: str = ""
    group: str = ""
    kind: type = str
    default: Any = None


def setting(default: Any, help: str, metavar: str | None = None, **details: Any) -> Any:
    """A field of `Config` or of one of its groups. `details` are fields of `Setting`."""
    return dataclasses.field(default_factory=lambda: default, metadata={"setting": Setting(help, metavar, **details)})


def table(help: str, **details: Any) -> Any:
    """A field that is a table in a config file, and has no flag."""
    return setting({}, help, has_flag=False, convert=lambda given: dict(given or {}), **details)


def settings_of(config: type, argument_groups: tuple[str, ...], group: str = "") -> Iterator[Setting]:
    """Those of a dataclass, and of the dataclasses that are its fields."""
    for field in dataclasses.fields(config):
        if isinstance(field.type, type) and dataclasses.is_dataclass(field.type):
            yield from settings_of(field.type, argument_groups, field.name)
            continue
        own = field.metadata.get("setting") or _of_option(field)
        yield own._replace(
            name=field.name,
            group=group,
            key=own.key or field.name,
            kind=_kind(field.type),
            default=field.default if field.default_factory is dataclasses.MISSING else field.default_factory(),
            is_argument=group in argument_groups if own.is_argument is None else own.is_argument,
        )


def _of_option(field: dataclasses.Field) -> Setting:
    """For a field of an `Options` class, which checks its own range."""
    help = f"{field.metadata['help'].removesuffix('.')} (default {field.default})."
    return Setting(help, {int: "N", float: "NUMBER"}.get(type(field.default)), choices=field.metadata["choices"])


def _kind(annotation: Any) -> type:
    """Of a union, the first member counts: the others are for Python callers."""
    if typing.get_origin(annotation) in (typing.Union, types.UnionType):
        return _kind(typing.get_args(annotation)[0])
    container = typing.get_origin(annotation)
    return annotation if container is None else dict if issubclass(container, Mapping) else list
