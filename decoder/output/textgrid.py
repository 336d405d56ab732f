"""Praat's TextGrid, in its long text format."""

from collections.abc import Sequence

from ..results import Transcript, Word

_Interval = tuple[float, float, str]


def textgrid(transcript: Transcript, has_phones: bool = True) -> str:
    """A tier of words and one of phones; with speakers, those for each, named as Montreal Forced Aligner does."""
    end, speakers = transcript.audio_seconds, dict[str | None, list[Word]]()
    for segment in transcript.segments:
        speakers.setdefault(segment.speaker, []).extend(segment.words)
    tiers: dict[str, list[_Interval]] = {}
    for speaker, words in speakers.items() if any(speakers) else [(None, list(transcript.words))]:
        prefix = f"{speaker} - " if speaker else ""
        tiers[prefix + "words" if has_phones else speaker or "words"] = [(w.start, w.end, w.word) for w in words]
        if has_phones:
            tiers[prefix + "phones"] = [(p.start, p.end, p.phone) for word in words for p in word.phones]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", "xmin = 0", f"xmax = {end}"]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, labelled) in enumerate(tiers.items(), 1):
        intervals = _gapless(labelled, end)
        lines += [f"    item [{number}]:", '        class = "IntervalTier"', f"        name = {_quoted(name)}"]
        lines += ["        xmin = 0", f"        xmax = {end}", f"        intervals: size = {len(intervals)}"]
        for place, (start, stop, label) in enumerate(intervals, 1):
            lines += [f"        intervals [{place}]:", f"            xmin = {start}", f"            xmax = {stop}"]
            lines.append(f"            text = {_quoted(label)}")
    return "\n".join(lines) + "\n"


def _gapless(labelled: Sequence[_Interval], end: float) -> list[_Interval]:
    """Praat wants no gaps, so pauses are intervals with no text. A word of no length joins the interval before."""
    intervals, reached = list[_Interval](), 0.0
    for start, stop, label in labelled:
        start, stop = max(start, reached), min(stop, end)
        if reached < min(start, end) and (start < stop or not intervals):
            intervals.append((reached, reached := min(start, end), ""))
        if start < stop:
            intervals.append((start, reached := stop, label))
        elif intervals:
            intervals[-1] = (*intervals[-1][:2], f"{intervals[-1][2]} {label}".lstrip())
    return intervals + [(reached, end, "")] * (reached < end)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
