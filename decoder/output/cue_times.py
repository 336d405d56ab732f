"""New times for all the cues of a file, given when some of them are said."""

import bisect
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

Span: TypeAlias = tuple[float, float]
# Players and editors drop a cue of no length.
_LEAST_SECONDS = 0.01


def new_times(old: Sequence[Span], spoken: Mapping[int, Span], wanted_seconds: Sequence[float]) -> list[Span]:
    """A spoken cue stays up for its `wanted_seconds`, if the cues after it leave room.

    An unspoken cue that was shown along with a spoken one, such as a sign or a translation, moves with that one.
    """
    hosts = _hosts(old, spoken)
    in_turn = [number for number in range(len(old)) if number not in hosts]
    own_old = [old[number] for number in in_turn]
    own_spoken = {at: spoken[number] for at, number in enumerate(in_turn) if number in spoken}
    lengthened = _lengthened(own_old, own_spoken, [wanted_seconds[number] for number in in_turn])
    times = dict(zip(in_turn, _in_order(_filled_in(own_old, lengthened)), strict=True))
    for number, host in hosts.items():
        start = max(old[number][0] + times[host][0] - old[host][0], 0)
        times[number] = times[host] if old[number] == old[host] else (start, start + old[number][1] - old[number][0])
    return [times[number] for number in range(len(old))]


def _hosts(old: Sequence[Span], spoken: Mapping[int, Span]) -> dict[int, int]:
    """For each unspoken cue that overlapped the spoken one before or after it, that cue."""
    hosts, numbers = {}, sorted(spoken)
    for number in set(range(len(old))) - spoken.keys():
        at = bisect.bisect(numbers, number)
        overlaps = {
            other: min(old[number][1], old[other][1]) - max(old[number][0], old[other][0])
            for other in numbers[max(at - 1, 0) : at + 1]
        }
        if overlaps and max(overlaps.values()) > _LEAST_SECONDS:
            hosts[number] = max(overlaps, key=overlaps.__getitem__)
    return hosts


def _lengthened(old: Sequence[Span], spoken: Mapping[int, Span], wanted_seconds: Sequence[float]) -> dict[int, Span]:
    times = {}
    for number, following in itertools.zip_longest(sorted(spoken), sorted(spoken)[1:]):
        start, end = spoken[number]
        between = sum(max(stop - first, _LEAST_SECONDS) for first, stop in old[number + 1 : following])
        latest = math.inf if following is None else spoken[following][0] - between
        times[number] = start, max(end, min(start + wanted_seconds[number], latest))
    return times


def _filled_in(old: Sequence[Span], spoken: Mapping[int, Span]) -> list[Span]:
    """Cues with no spoken word keep their distance from a spoken one, and shrink if there is no room for that."""
    if not spoken:
        return list(old)
    times: list[Span] = []
    for is_spoken, members in itertools.groupby(range(len(old)), spoken.__contains__):
        run = list(members)
        if is_spoken:
            times += [spoken[number] for number in run]
            continue
        low, high = times[-1][1] if times else 0.0, spoken.get(run[-1] + 1, (math.inf,))[0]
        shift = low - old[run[0] - 1][1] if times else high - old[run[-1] + 1][0]
        wanted = list(itertools.accumulate((time + shift for at in run for time in old[at]), max))
        if wanted[0] < low or wanted[-1] > high:
            length = max(wanted[-1] - wanted[0], _LEAST_SECONDS)
            kept = min(length, high - low)
            first = min(max(wanted[0], low), high - kept)
            wanted = [first + (time - wanted[0]) * kept / length for time in wanted]
        times += zip(wanted[::2], wanted[1::2], strict=True)
    return times


def _in_order(times: Sequence[Span]) -> list[Span]:
    reached, ordered = 0.0, []
    for start, end in times:
        start = max(start, reached)
        ordered.append((start, reached := max(end, start + _LEAST_SECONDS)))
    return ordered
