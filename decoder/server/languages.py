"""Protocols name a language by its ISO 639 code, or as OpenAI's API does, in English."""

from collections.abc import Sequence

from .refusals import Refusal

_LISTED = """
    af afrikaans,am amharic,ar arabic,as assamese,az azerbaijani,ba bashkir,be belarusian,bg bulgarian,bn bengali,
    bo tibetan,br breton,bs bosnian,ca catalan,cs czech,cy welsh,da danish,de german,el greek,en english,es spanish,
    et estonian,eu basque,fa persian,fi finnish,fo faroese,fr french,gl galician,gu gujarati,ha hausa,haw hawaiian,
    he hebrew,hi hindi,hr croatian,ht haitian creole,hu hungarian,hy armenian,id indonesian,is icelandic,it italian,
    ja japanese,jw javanese,ka georgian,kk kazakh,km khmer,kn kannada,ko korean,la latin,lb luxembourgish,ln lingala,
    lo lao,lt lithuanian,lv latvian,mg malagasy,mi maori,mk macedonian,ml malayalam,mn mongolian,mr marathi,ms malay,
    mt maltese,my myanmar,ne nepali,nl dutch,nn nynorsk,no norwegian,oc occitan,pa punjabi,pl polish,ps pashto,
    pt portuguese,ro romanian,ru russian,sa sanskrit,sd sindhi,si sinhala,sk slovak,sl slovenian,sn shona,so somali,
    sq albanian,sr serbian,su sundanese,sv swedish,sw swahili,ta tamil,te telugu,tg tajik,th thai,tk turkmen,
    tl tagalog,tr turkish,tt tatar,uk ukrainian,ur urdu,uz uzbek,vi vietnamese,yi yiddish,yo yoruba,yue cantonese,
    zh chinese
"""
_NAMES = dict(entry.split(maxsplit=1) for entry in map(str.strip, _LISTED.split(",")))
_CODES = {name: code for code, name in _NAMES.items()}


def language_name(code: str) -> str:
    return _NAMES.get(code, code)


def language_code(language: str) -> str:
    """Of a name or a code. A region, as in en-GB, is dropped."""
    plain = language.strip().lower().replace("_", "-").partition("-")[0]
    return _CODES.get(plain, plain)


def chosen_language(asked: str, offered: Sequence[str]) -> str | None:
    """None leaves it to the model, as it does whatever is asked of a model that has only one."""
    code = language_code(asked)
    if not offered or code in ("", "auto"):
        return None
    if code not in offered:
        raise Refusal("bad_request", f"the model has no language '{asked[:30]}'; give a code such as en", "language")
    return code
