"""Every way that one name can be read as a quantity and a phase.

A name alone is often ambiguous: `VB` is phase b beside `VA`, and phase c beside `VR` and `VY`.
So this module only lists the readings; `channels` chooses those that make up whole sets.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import permutations

from drivers.blocks import Phase, Quantity
from drivers.naming.words import END, PHASE_WORD, START, circuit_around, fold, quantity_in, spaced

_SCHEMES = {
    "abc": ("a", "b", "c"),
    "123": ("1", "2", "3"),
    "rst": ("r", "s", "t"),
    "ryb": ("r", "y", "b"),
    "rwb": ("r", "w", "b"),
    "uvw": ("u", "v", "w"),
    "abv": ("a", "b", "v"),  # Brazil's azul, branco, vermelho.
    "colours": ("red", "(?:yellow|white)", "blue"),
}
_PHASES: tuple[Phase, ...] = ("ab", "ac", "ba", "bc", "ca", "cb", "a", "b", "c")
_SYMBOL = r"(?P<symbol>[uvi])"
_NO_MORE = r"(?![a-z0-9])"
_BETWEEN = r"(?:[-_]| (?:-|to) (?:phase )?)?"
_NODES = "s|r|x|y|g|t|bus|load|grid|line|src|pcc|abc|in|out|inv"

FIELD_RANK = 5
"""A phase field counts for less than a clear name, and for more than a doubtful one."""

# Rank, and the pattern around a phase's LETTER, its DIGIT, or either (CODE).
_FORMS = (
    (0, rf"{START}{_SYMBOL}(?:rms)?[-_ .:(]?(?:l|ph|p)?_?LETTER{END}\)?"),  # Va, I_B, ULC
    (1, rf"{START}{_SYMBOL}(?P<keep>\d+)[-_ .]?LETTER{END}"),  # I2A
    (2, rf"{START}{PHASE_WORD}[-_ .]*l?CODE{_NO_MORE}"),  # phase A
    (3, rf"{START}CODE[-_ ]?(?:{PHASE_WORD}{END}|相)"),  # A phase
    (4, rf"{START}(?:{_SYMBOL}(?:rms|eff)?[-_ .:]?)?lDIGIT{_NO_MORE}"),  # UL1, L1
    (4, rf"{START}{_SYMBOL}(?:rms|eff)?[-_ .:(]?DIGIT{_NO_MORE}\)?"),  # U1
    (6, rf"{START}{_SYMBOL}l?LETTER"),  # IAW, VALPM
    (7, rf"{_SYMBOL}l?LETTER{END}"),  # BUSVA
    (8, rf"{START}(?P<symbol>e)_?LETTER{END}"),  # Ea
    (9, rf"{START}{_SYMBOL}(?P<keep>{_NODES})[_:(]CODE{_NO_MORE}\)?"),  # Vload_a
    (9, rf"{START}{_SYMBOL}abc(?P<keep>(?:_[a-z0-9]+)??)[_:(]?(?:1,)?DIGIT\)?$"),  # Vabc_B1(2)
    (10, rf"{START}LETTER{END}"),  # Current A
    (11, rf"{_SYMBOL}l?DIGIT(?!\d)"),  # BAYIL1
    (12, rf"(?<![a-z0-9])(?:c|(?P<bare>))DIGIT{_NO_MORE}"),  # C1, Voltage 1
)
_SEQUENCE_FIELD = re.compile(r"[-+][mari]?|p|(?:pos|neg|zero|seq).*")


@dataclass(frozen=True, slots=True)
class Reading:
    quantity: Quantity
    phase: Phase
    scheme: str
    circuit: str
    """What is left of the name."""
    rank: int
    """Lower is likelier."""

    @property
    def clear(self) -> bool:
        """It can be believed without the other two phases."""
        if self.scheme == "123":
            return self.rank < FIELD_RANK
        return self.scheme == "abc" and self.rank <= FIELD_RANK


def read_name(name: str, quantity: Quantity | None, field: str = "") -> list[Reading]:
    """List the readings, likeliest first. `quantity` is what the unit says, `field` the phase field."""
    field = fold(field).strip()
    text, worded = spaced(name), quantity_in(name)
    found = [*_read_field(text, quantity or worded, field)]
    kinds: tuple[Quantity, ...] = (quantity,) if quantity else ("voltage", "current")
    for kind in kinds:
        found += _read_as(kind, text, is_known=kind == (quantity or worded), is_worded=worded is not None)
    if any(reading.rank == FIELD_RANK and len(reading.phase) == 2 for reading in found):
        # `U1` only numbers an input, which the field says is wired between two phases.
        found = [reading for reading in found if reading.scheme != "123" or len(reading.phase) == 2]
    if _SEQUENCE_FIELD.fullmatch(field):
        # A dash also stands for an empty field, so it does not overrule a name such as Ia.
        found = [reading for reading in found if reading.scheme != "123" and field == "-"]
    return sorted(found, key=lambda reading: reading.rank)


def _read_as(kind: Quantity, text: str, is_known: bool, is_worded: bool) -> Iterator[Reading]:
    folded = fold(text)
    # Compiling and trying the patterns is slow, so only alphabets that occur in the name get a turn.
    schemes = [scheme for scheme, marks in _SCHEMES.items() if re.search("|".join(marks), folded)]
    patterns = [one for scheme in schemes for one in _name_patterns(kind, scheme)]
    for rank, scheme, pattern in patterns:
        for match in pattern.finditer(folded):
            parts = match.groupdict()
            symbol = parts.get("symbol")
            if not ((symbol == "i") == (kind == "current") if symbol else is_known):
                continue
            if parts.get("bare") is not None and not is_worded:
                continue  # `Voltage 1` is a phase, `Input 1` is not.
            kept = text[slice(*match.span("keep"))] if parts.get("keep") else ""
            after = f"{kept} {text[match.end() :]}"
            circuit = circuit_around(text[: match.start()], after, kind, has_symbol=bool(symbol))
            if circuit is not None:
                yield Reading(kind, _phase_in(match), scheme, circuit, rank)


def _read_field(text: str, kind: Quantity | None, field: str) -> Iterator[Reading]:
    if not field or kind is None or (circuit := circuit_around("", text, kind, has_symbol=False)) is None:
        return
    for scheme, pattern in _field_patterns(kind):
        if match := pattern.fullmatch(field):
            yield Reading(kind, _phase_in(match), scheme, circuit, FIELD_RANK)


def _phase_in(match: re.Match[str]) -> Phase:
    parts = match.groupdict()
    return next(phase for phase in _PHASES if parts.get(phase) is not None)


def _codes(scheme: str, kind: Quantity) -> list[str]:
    """Patterns for the scheme's pairs of phases and its phases, each in a group named for what it means."""
    marks = dict(zip("abc", _SCHEMES[scheme], strict=True))
    pairs = "|".join(rf"(?P<{x}{y}>{marks[x]}{_BETWEEN}l?{marks[y]})" for x, y in permutations("abc", 2))
    earth = r"(?:gnd|pe|[nge])"
    to_earth = rf"{earth}{END}|[-_ ]{earth}{_NO_MORE}" + ("" if scheme == "123" else rf"|0{_NO_MORE}")
    singles = "|".join(rf"(?P<{x}>{marks[x]}(?:{to_earth})?)" for x in "abc")
    return [f"(?:{pairs})", f"(?:{singles})"] if kind == "voltage" else [f"(?:{singles})"]


@cache
def _name_patterns(kind: Quantity, scheme: str) -> list[tuple[int, str, re.Pattern[str]]]:
    return [
        (rank, scheme, re.compile(re.sub("LETTER|DIGIT|CODE", "@", form).replace("@", code)))
        for rank, form in _FORMS
        for code in _codes(scheme, kind)
        if ("LETTER" if scheme == "123" else "DIGIT") not in form
    ]


@cache
def _field_patterns(kind: Quantity) -> list[tuple[str, re.Pattern[str]]]:
    # The last letter marks a phasor's magnitude or real part in the COMTRADE schema for phasors.
    return [
        (scheme, re.compile(rf"(?:{PHASE_WORD} ?|[uvi]?l?){code}(?:[mr]|相)?"))
        for scheme in _SCHEMES
        for code in _codes(scheme, kind)
    ]
