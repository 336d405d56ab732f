"""The names that a user gives to speakers."""

from collections.abc import Iterable

from ...common.errors import log, refuse, some_of


def as_names(given: str | Iterable[str]) -> tuple[str, ...]:
    """From a list, or from one text with commas between the names. In a list of several, a name may hold a comma."""
    listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    refuse(not all(isinstance(item, str) for item in listed), "speakers' names must be text")
    return plain_names(listed[0].split(",") if len(listed) == 1 else listed)


def plain_names(given: Iterable[str]) -> tuple[str, ...]:
    names = tuple(" ".join(name.split()) for name in given)
    refuse(not all(name.rpartition("=")[2].strip() for name in names), "a speaker's name is empty")
    return names


def warn_of_unknown_labels(names: Iterable[str], labels: Iterable[object]) -> None:
    """A `LABEL=NAME` that names no one is most likely a slip, which the result alone would not explain."""
    known = dict.fromkeys(map(str, labels))
    unknown = [name for name in names if (label := name.rpartition("=")[0].strip()) and label not in known]
    if known and unknown:
        log.warning("ignored %s: no speaker has such a label; the labels are %s", some_of(unknown), some_of(known))


class SpeakerNames:
    """`LABEL=NAME` goes to that label. Other names go to the remaining labels, as those first come."""

    def __init__(self, names: Iterable[str]) -> None:
        parts = [name.rpartition("=") for name in as_names(names)]
        self._by_label = {label.strip(): name.strip() for label, _, name in parts if label}
        self._in_order = iter([name for label, _, name in parts if not label])

    def __call__(self, label: str) -> str:
        """Empty once the names have run out."""
        if label not in self._by_label:
            self._by_label[label] = next(self._in_order, "")
        return self._by_label[label]
