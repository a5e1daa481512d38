"""Every way that one name can be read as a quantity and a phase.

A name alone is often ambiguous: `VB` is phase b beside `VA`, and phase c beside `VR` and `VY`.
So this module only lists the readings; `channels` chooses those that make up whole sets.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from itertools import permutations
from typing import cast

from drivers.blocks import Phase, Quantity

_SCHEMES = {
    "abc": ("a", "b", "c"),
    "123": ("1", "2", "3"),
    "rst": ("r", "s", "t"),
    "ryb": ("r", "y", "b"),
    "rwb": ("r", "w", "b"),
    "uvw": ("u", "v", "w"),
    "colours": ("red", "(?:yellow|white)", "blue"),
}
# Operators mix Cyrillic letters with the Latin ones that they resemble.
_LOOKALIKES = str.maketrans("АаВвСс", "aabbcc")
_START, _END = r"(?<![a-z])", r"(?![a-z])"
_PHASE_WORD = r"(?:phase|fase|faza|faz|phs|ph|фaзa|фaзы|ф)"
_TO_EARTH = r"(?:[-_ ]?(?:gnd|pe|[nge])|0(?!\d))?"

# Best first: the pattern around the phase code, and whether one such name is enough to go by.
_FORMS = (
    (rf"{_START}(?P<symbol>[uvi])(?:rms)?[-_ .:(]?(?:l|ph|p)?_?LETTER{_END}\)?", True),
    (rf"{_START}(?P<symbol>[uvi])(?P<keep>\d+)[-_ .]?LETTER{_END}", True),
    (rf"{_START}{_PHASE_WORD}[-_ .]*l?CODE(?![a-z0-9])", True),
    (rf"{_START}CODE[-_ ]?(?:{_PHASE_WORD}{_END}|相)", True),
    (rf"{_START}(?:(?P<symbol>[uvi])(?:rms|eff)?[-_ .:]?)?lDIGIT(?![a-z0-9])", True),
    (rf"{_START}(?P<symbol>[uvi])(?:rms|eff)?[-_ .:(]?DIGIT(?![a-z0-9])\)?", True),
    (rf"{_START}(?P<symbol>[uvi])l?LETTER", False),
    (rf"(?P<symbol>[uvi])l?LETTER{_END}", False),
    (rf"{_START}(?P<symbol>e)_?LETTER{_END}", False),
    (rf"{_START}LETTER{_END}", False),
    (r"(?P<symbol>[uvi])l?DIGIT(?!\d)", False),
    (r"(?<![a-z0-9])(?:c|(?P<bare>))DIGIT(?![a-z0-9])", False),
)
FIELD_RANK = 5.5
"""A phase field counts for less than a clear name, and for more than a doubtful one."""

_VOLTAGE_WORDS = (
    r"[uv](?:rms|eff|ln|ll|ph|pp|pn|mag|ang)?|volts?|voltages?|spannung|tensi[oó]ne?|tens[aã]o|voltaje"
    r"|spanning|sp[aä]nning|napi[eę]cie|gerilim|phv|ppv"
)
_CURRENT_WORDS = (
    r"i(?:rms|eff|ph|mag|ang)?|amps?|arms|amperes?|curr?|currents?|strom|courant|intensit[eé]|corriente"
    r"|intensidad|corrente|stroom|str[oö]m|pr[aą]d|ak[iı]m"
)
_VOLTAGE = re.compile(rf"{_START}(?:{_VOLTAGE_WORDS}){_END}|电压|電圧|電壓|전압|нaпряжение")
_CURRENT = re.compile(rf"{_START}(?:{_CURRENT_WORDS}){_END}|电流|電流|전류|\bток\b")
_FILLER = re.compile(
    rf"{_START}(?:mag(?:nitude)?|ampl(?:itude)?|abs|betrag|re|real|t?rms|eff|avg|average|mean|fund(?:amental)?"
    rf"|inst(?:antaneous)?|phasor|ph-n|ph-ph|l-n|l-l|ln|ll|{_PHASE_WORD}){_END}|幅值|有效值|实部"
)
_DERIVED = re.compile(
    rf"{_START}(?:seq(?:uence)?|pos(?:itive)?|neg(?:ative)?|zero|[pnz]ps|[pnz]seq|(?:pos|neg|zero)seq"
    rf"|i?diff?|i?bias|restraint?|thd[a-z]?|tdd|harm(?:onics?)?|unb(?:al(?:ance)?)?|pst|plt|min|max"
    rf"|minimum|maximum|crest|dc){_END}|正序|负序|零序|差流|差动|谐波"
)
_NEUTRAL = re.compile(rf"{_START}(?:3?[uvi]_?[0o]|[uvi]_?[ng]|neutral)(?![a-z0-9])")
_SEQUENCE_FIELD = re.compile(r"[-+][mari]?|p|(?:pos|neg|zero|seq).*")


@dataclass(frozen=True, slots=True)
class Reading:
    quantity: Quantity
    phase: Phase
    scheme: str
    circuit: str
    """What is left of the name."""
    rank: float
    """Lower is likelier."""
    clear: bool
    """It can be believed without the other two phases."""


def fold(text: str) -> str:
    """Lower case of the same length, so that positions carry over to the original."""
    return "".join(letter.lower()[0] for letter in text.translate(_LOOKALIKES))


def spaced(name: str) -> str:
    """Part the words of `PhaseAVoltage`, and make full-width letters plain."""
    plain = "".join(unicodedata.normalize("NFKC", c) if "！" <= c <= "～" else c for c in name)
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Za-z])(?=[A-Z][a-z]{2})", "\0", plain)


def quantity_in(name: str) -> Quantity | None:
    """The quantity that a word or a lone symbol in the name stands for; the longest decides."""
    text = fold(spaced(name))
    voltage, current = (max(map(len, words.findall(text)), default=0) for words in (_VOLTAGE, _CURRENT))
    if voltage == current:
        return None
    return "voltage" if voltage > current else "current"


def is_neutral(name: str, field: str) -> bool:
    return fold(field).strip() in ("n", "g", "e") or bool(_NEUTRAL.search(fold(name)))


def read_name(name: str, quantity: Quantity | None, field: str = "") -> list[Reading]:
    """List the readings, likeliest first. `quantity` is what the unit says, `field` the phase field."""
    text = spaced(name)
    folded = fold(text)
    if _DERIVED.search(folded):
        return []
    worded = quantity or quantity_in(name)
    found = _read_field(text, worded, field)
    for rank, clear, scheme, pattern in _patterns():
        for match in pattern.finditer(folded):
            parts = match.groupdict()
            symbol = parts.get("symbol")
            by_symbol: Quantity | None = None if not symbol else "current" if symbol == "i" else "voltage"
            kind = quantity or by_symbol or worded
            phase = cast(Phase, next(key for key in _CODES if parts[key] is not None))
            if kind is None or by_symbol not in (None, kind) or (kind == "current" and len(phase) == 2):
                continue
            if parts.get("bare") is not None and quantity_in(name) is None:
                continue  # `Voltage 1` is a phase, `Input 1` is not.
            rest = f"{text[: match.start()]} {parts.get('keep') or ''} {text[match.end() :]}"
            circuit = _tidy(rest, None if symbol else kind)
            found.append(Reading(kind, phase, scheme, circuit, rank, clear and scheme in ("abc", "123")))
    if _SEQUENCE_FIELD.fullmatch(fold(field).strip()):
        # A dash also stands for an empty field, so it does not overrule a name such as Ia.
        found = [reading for reading in found if reading.scheme != "123" and field.strip() == "-"]
    return sorted(found, key=lambda reading: reading.rank)


_CODES = ("ab", "ac", "ba", "bc", "ca", "cb", "a", "b", "c")


def _code(scheme: str) -> str:
    """A pattern for the scheme's phases and pairs of phases, each in a group named for what it means."""
    marks = dict(zip("abc", _SCHEMES[scheme], strict=True))
    pairs = [rf"(?P<{x}{y}>{marks[x]}[-_]?l?{marks[y]})" for x, y in permutations("abc", 2)]
    to_earth = _TO_EARTH if scheme != "123" else r"(?:[-_ ]?(?:pe|[nge]))?"
    singles = [rf"(?P<{x}>{marks[x]}(?:{to_earth}{_END})?)" for x in "abc"]
    return f"(?:{'|'.join(pairs + singles)})"


@cache
def _patterns() -> list[tuple[int, bool, str, re.Pattern[str]]]:
    return [
        (rank, clear, scheme, re.compile(re.sub("LETTER|DIGIT|CODE", "@", form).replace("@", _code(scheme))))
        for rank, (form, clear) in enumerate(_FORMS)
        for scheme in _SCHEMES
        if ("LETTER" if scheme == "123" else "DIGIT") not in form
    ]


@cache
def _field_patterns() -> dict[str, re.Pattern[str]]:
    # The last letter marks a phasor's magnitude or real part in the COMTRADE phasor schema.
    around = rf"(?:{_PHASE_WORD} ?|[uvi]?l?)@(?:[mr]|相)?"
    return {scheme: re.compile(around.replace("@", _code(scheme))) for scheme in _SCHEMES}


def _read_field(text: str, quantity: Quantity | None, field: str) -> list[Reading]:
    found = []
    for scheme, pattern in _field_patterns().items():
        match = pattern.fullmatch(fold(field).strip())
        if match and quantity and not (quantity == "current" and len(match.lastgroup or "") == 2):
            phase = cast(Phase, match.lastgroup)
            found.append(Reading(quantity, phase, scheme, _tidy(text, quantity), FIELD_RANK, scheme == "abc"))
    return found


def _tidy(rest: str, quantity: Quantity | None) -> str:
    """Drop the words that only say what is measured."""
    patterns = [_FILLER] + ([] if quantity is None else [_VOLTAGE if quantity == "voltage" else _CURRENT])
    for pattern in patterns:
        for match in reversed(list(pattern.finditer(fold(rest)))):
            rest = f"{rest[: match.start()]} {rest[match.end() :]}"
    rest = re.sub(r"[(\[]\W*[)\]]|\|", " ", rest.replace("\0", ""))
    return re.sub(r"[-_.:/,]*\s[-_.:/,\s]*", " ", rest).strip("-_.:/, ")
