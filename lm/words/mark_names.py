"""Telling "the trial period ends" from "it ends period": whether the name of a mark is meant as a noun."""

from collections.abc import Sequence

from .figure_cues import DETERMINERS, HUNDREDTHS, PERIODS, SYMBOL_OF, set_of
from .figures import Written
from .number_words import CARDINALS

# No sentence ends in these, so the name after one is the noun that it waits for.
_UNFINISHED = set_of("a an the each every my your our their its whose")
# After these, "a" is a letter.
_LETTERED = set_of("an plan vitamin option options grade class section part exhibit appendix hepatitis")
# No sentence ends in these either, though they go with one name alone.
_ONLY_BEFORE = {
    "period": set_of(
        "grace billing reporting accounting probationary incubation gestation transitional menstrual prior vesting"
        " cooling-off jurassic cretaceous"
    ),
    "comma": set_of("oxford serial"),
    "colon": set_of("sigmoid ascending descending"),
}
# After "a" or "the", these too wait for their noun.
_ADJECTIVES = set_of(
    "long short brief extended certain given entire big huge little single missing extra brand complete"
    " current previous preceding comparable corresponding waiting"
)
# These may end a sentence, but not after "during the" or "a".
_KINDS_OF_PERIOD = PERIODS | set_of(
    "trial notice waiting time transition rest return warranty review test holiday pay rental same first last off"
)
_SPANNING = set_of("during within throughout")
_MAY_BE_SPANNING = set_of("in over for after before of")
# No sentence starts with these.
_ONLY_AFTER = set_of(
    "ends ended ending begins began starts started expires expired lasts lasted runs covers applies goes means"
    " cancer polyps surgery separated splice"
)
# These start a question, but only before a subject.
_AUXILIARIES = set_of("is was were has had will would can could may must should does did")
_SUBJECTS = DETERMINERS | set_of("i you he she it we they there anyone anybody someone everyone everything")
_STOPS = (",", ".", "?", "!", ":", ";")
_LONGEST_NOUN_PHRASE, _LONGEST_SENTENCE = 4, 40


def is_noun(words: Sequence[str], start: int, stop: int, next_mark: Written | None) -> bool:
    """`words` are in lower case, and those from `start` to `stop` name a mark."""
    name, leading = " ".join(words[start:stop]), list(words[max(start - _LONGEST_NOUN_PHRASE - 1, 0) : start])
    before, (after, second) = "".join(leading[-1:]), [*words[stop : stop + 2], "", ""][:2]
    earlier = "".join(leading[-2:-1])
    if before == "a" and after != "of" and (earlier in _LETTERED or after in ("b", "b.")):
        return False
    if before == "each" and (earlier in SYMBOL_OF or earlier in HUNDREDTHS):
        return False
    if before in _UNFINISHED or before in _ONLY_BEFORE.get(name, ()):
        return True
    if name not in ("period", "colon", "comma", "full stop", "question mark", "new line", "next line"):
        return False
    if name == "colon" and (after in ("cancer", "polyps", "surgery") or before in ("his", "her")):
        return True
    if name == "period" and before in _KINDS_OF_PERIOD and after in _ONLY_AFTER:
        return True
    determiner = max((place for place, word in enumerate(leading) if word in DETERMINERS), default=None)
    if determiner is None:
        return False
    is_compact = determiner >= len(leading) - 2
    if is_compact and before in _ADJECTIVES and leading[determiner] in _UNFINISHED:
        return True
    # Anything may follow a comma or a line break.
    if name not in ("period", "full stop", "question mark"):
        return is_compact and before in DETERMINERS and after == "of" and second != "course"
    # No one dictates two stops in a row.
    if (next_mark and next_mark.text in _STOPS) or after in _ONLY_AFTER or (after == "of" and second != "course"):
        return True
    if name != "period" or not after or next_mark:
        return False
    # Over a five year period.
    if before in PERIODS and not before.endswith("s") and CARDINALS.get(earlier, 0) > 1:
        return True
    if before not in _KINDS_OF_PERIOD and before not in DETERMINERS:
        return after in ("was", "were", "is") and second not in _SUBJECTS and not _is_question(words, stop)
    preposition = "".join(leading[determiner - 1 : determiner]) if determiner else ""
    is_spanned = preposition in _SPANNING or (
        preposition in _MAY_BE_SPANNING and before in ("trial", "notice", "waiting", "same")
    )
    return is_spanned or (after in _AUXILIARIES and second not in _SUBJECTS)


def _is_question(words: Sequence[str], start: int) -> bool:
    """Whether the sentence that starts here may be one: it is not seen to end in a full stop."""
    ends = (word for word in words[start : start + _LONGEST_SENTENCE] if word in ("period", "question"))
    return next(ends, "") != "period"
