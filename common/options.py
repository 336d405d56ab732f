"""Frozen option objects whose fields carry their default, help and valid range."""

import dataclasses
import numbers
from collections.abc import Mapping
from typing import Any, Self

from .errors import ConfigError, suggestion

_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def option(
    default: Any, help: str, low: float | None = None, high: float | None = None, choices: tuple[str, ...] = ()
) -> Any:
    """A field of an `Options` class. Its type is that of its default."""
    return dataclasses.field(default=default, metadata={"help": help, "range": (low, high), "choices": choices})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if field.metadata:
                object.__setattr__(self, field.name, _valid(field, getattr(self, field.name)))

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]
        named = {str(key).replace("-", "_"): value for key, value in values.items()}
        for name in named:
            if name not in known:
                raise ConfigError(f"unknown option '{name}'; {suggestion(name, known)}")
        return cls(**named)


def _valid(field: dataclasses.Field, value: Any) -> Any:
    kind: Any = type(field.default)
    accepted = {int: numbers.Integral, float: numbers.Real}.get(kind, kind)
    if not isinstance(value, accepted) or (isinstance(value, bool) and kind is not bool):
        raise ConfigError(f"'{field.name}' must be {_KINDS[kind]}, not {value!r}")
    low, high = field.metadata["range"]
    if low is not None and not low <= value <= high:
        raise ConfigError(f"'{field.name}' must be between {low:g} and {high:g}, not {value}")
    choices = field.metadata["choices"]
    if choices and value not in choices:
        raise ConfigError(f"'{field.name}' cannot be '{value}'; {suggestion(str(value), choices)}")
    return kind(value)
