"""Recognise units as files and payloads spell them, and find them in column labels."""

import re
import unicodedata
from functools import lru_cache

# A column in one of these loses the unit from its gauge's name. Any other spelling of microstrain
# stays in the name, under which its record may be stored.
_USUAL_MICROSTRAIN = (
    "microstrain microstrains micro-strain microdef ustrain ustr ust ue ueps um/m uin/in umm/mm "
    "um/um 1e-6 10^-6 ppm"
)
_STRAIN_UNITS = {
    "microstrain": f"{_USUAL_MICROSTRAIN} u? nm/mm um/meter мкм/м 微应变",
    "strain": "strain strains e m/m mm/mm cm/cm in/in inch/inch ft/ft",
    "mm/m": "mm/m um/mm mil/in ‰ o/oo 0/00 permil permille promille /1000 мм/м",
    "%": "% pct percent prozent cm/m /100 %strain strain% %e percentstrain",
    "nanostrain": "nm/m",
}
_STRESS_UNITS = {
    "mpa": "mpa n/mm2 mn/m2 megapascal megapascals мпа н/мм2",
    "pa": "pa n/m2 pascal pascals па",
    "kpa": "kpa kn/m2 kilopascal kilopascals кпа",
    "gpa": "gpa kn/mm2 gn/m2 gigapascal gigapascals гпа",
    "psi": "psi lbf/in2 lb/in2 lbs/in2",
    "ksi": "ksi kpsi kip/in2 kips/in2 klbf/in2",
    "psf": "psf lbf/ft2 lb/ft2",
    "ksf": "ksf kip/ft2 kips/ft2",
    "n/cm2": "n/cm2",
    "dan/cm2": "dan/cm2",
    "dan/mm2": "dan/mm2 hbar",
    "kn/cm2": "kn/cm2",
    "kgf/cm2": "kgf/cm2 kg/cm2 kp/cm2 кгс/см2",
    "kgf/mm2": "kgf/mm2 kg/mm2 kp/mm2 кгс/мм2",
}
_SENSOR_UNITS = {
    "mv/v": "mv/v",
    "counts": "counts count cts",
    "nm": "nm nanometer nanometers nanometre nanometres",
    "celsius": "celsius °c degc c oc cel deg.c deg_c degreec degreesc gradc degreescelsius",
}
_GAUGE_UNIT_OF = {
    word: unit
    for unit, words in (_STRAIN_UNITS | _STRESS_UNITS | _SENSOR_UNITS).items()
    for word in words.split()
}
_STRAIN = r"(strains?|str|eps(ilon)?|def(orma\w+)?|dehnung|m/m|mm/mm|in/in|inch(es)?/in(ch)?)"
_SCALED_STRAIN = {
    unit: re.compile(
        rf"({prefix})[-._]?{_STRAIN}|({word})-?e|"
        rf"([x*]?(10\^|1e|10e)|[x*](10|e))-0?{power}[x*]?({_STRAIN}|e)?"
    )
    for unit, prefix, word, power in (
        ("microstrain", "u|mi[ck]ro", "u|mi[ck]ro", 6),
        ("mm/m", "m|milli", "milli", 3),
        ("nanostrain", "n|nano", "nano", 9),
    )
}
# Without their Greek letters these would be ordinary words, or "me" in the Symbol font for µε.
_GREEK = {"μ": "microstrain", "mε": "mm/m", "nε": "nanostrain"}
_OTHER_BY_CASE = re.compile(r"Nm|mPa|mN/")
"""A torque and two tiny pressures, which only their case tells from nm, MPa and MN/m²."""
_MOSTLY_OTHER_SENSORS = {"%", "pa", "kpa", "gpa", "psi", "psf", "ksf", "kgf/cm2", "n/cm2"}

_TIME_UNITS = {
    1e-3: "ns",
    1.0: "us usec microseconds",
    1e3: "ms msec millis milliseconds",
    1e6: "s sec secs second seconds",
    60e6: "min minutes",
    3600e6: "h hr hours",
    86400e6: "d days",
}
_MICROSECONDS_IN = {word: us for us, words in _TIME_UNITS.items() for word in words.split()}
_OTHER_UNIT = re.compile(
    r"%rh|[mu]?v/v|[mu]?v|(milli)?volts?|[mu]?a|k?ohms?|ω|[km]?n|k?nm|kips?|lbf?s?|kg|[mh]pa|"
    r"m?bar|[ucmp]?m|in|ft|m?g|m?m/s2?|k?hz|k?w|(°|deg)[cfk]?|c|f|k|[mu]?rad|db|"
    r"degrees?|met(er|re)s?|inch(es)?|rpm|mph|km/h|lux|dbm|kgf|psi[ag]|mmhg|kelvin|fahrenheit"
)
_NO_UNIT = {"", "-", "--", "1", "none", "ts", "rn", "utc"}
_NO_UNIT_IN_A_CELL = {"n/a", "na", "?", "??", "unitless", "dimensionless", "null", "unknown"}
_UNIT_MARKS = re.compile(
    r"[μεϵ%‰^]|\b[x×*] ?1(0|e)|\b1e[-+]?\d|\w(?<!micro)strain\b|^(?-i:[a-zA-Z]{1,2}Pa)$|"
    r"^[tm]si$|^tsf$|/ ?(sq\.? ?\w+|([cdm]?m|in|ft) ?[23])$",
    re.IGNORECASE,
)

_LONGEST_LABEL = 300
_BRACKETS = re.compile(r"\s*[(\[{]([^()\[\]{}]*)[)\]}]")
_BRACKETED = re.compile(rf"(.*?){_BRACKETS.pattern}")
_QUOTED = re.compile(r"[<«‹〈《【'\"]\s*([^<>«»'\"]+?)\s*[>»›〉》】'\"]")
_TOKEN = re.compile(r"[%‰]|[^\s_/,;:|=%‰()\[\]{}]+")
_STRESS_NAME = re.compile(
    r"stress|sigma|σ|contrainte|esfuerzo|tensao|sforzo|naprezeni|напряжени|应力|応力"
)
_STRAIN_NAME = re.compile(r"strain|dehnung|deforma|ε|\beps(ilon)?\b|деформаци|应变|ひずみ")
_GAUGE_NAME = re.compile(r"\b(sg|dms|gauge|gage|jauge|rosette|tension|tensione)\b|spannung")
_OTHER_NAME = re.compile(
    r"\bpress|druck|presion|\bbaro|humid|feucht|\brh\b|batt|tilt|inclin|slope|neigung|rotation|"
    r"modul|\brain|\blevel|salin|\b(ratio|error|quality)\b"
)
_PLACE = re.compile(
    r".*\d.*|.|.*[\s/-].*|(north|south)?(east|west)?|[ns][ew]|[xyz]{2}|top|bot(tom)?|left|right|"
    r"upper|lower|inner|outer|front|rear|back|mid(dle|span)?|cent(er|re)|web|flange|deck|girder|"
    r"weld|toe|root|axial|hoop|shear|bending|long(itudinal)?|trans(verse)?|raw|avg|mean|m(in|ax)",
    re.IGNORECASE,
)


def _plain(text: str) -> str:
    """Return text without compatibility characters, and without the usual faults of encoding."""
    # One stray byte has a UTF-8 file read as Windows-1252, which puts "Â" before "µ" and "°".
    mended = text.replace("Î¼", "μ").replace("Îµ", "ε").replace("â€°", "‰")
    mended = re.sub("Â(?=[µ°²])", "", mended).replace("⁻", "^-").replace("ɛ", "ε")
    return unicodedata.normalize("NFKC", mended).replace("−", "-")


@lru_cache(maxsize=4096)
def _normalised(unit: str) -> str:
    text = re.sub(r"(?<=\w)[\s_]per[\s_](?!mil|cent)", "/", _plain(unit).casefold())
    text = re.sub(r"[\s·.*]([cm]?m|in)\^?-2$", r"/\g<1>2", text)
    text = re.sub(r"[\s()\[\]]", "", text).replace("μ", "u").replace("ε", "e").replace("×", "x")
    return re.sub(r"sq\.?([cm]?m|in|ft)\.?$", r"\g<1>2", re.sub(r"(\^|\*\*)2", "2", text))


@lru_cache(maxsize=4096)
def gauge_unit(unit: str | None) -> str | None:
    """Return the settings' name for a unit that a gauge or its thermometer reads.

    >>> gauge_unit("daN/mm²"), gauge_unit("‰"), gauge_unit("×10⁻⁶"), gauge_unit("mPa")
    ('dan/mm2', 'mm/m', 'microstrain', None)
    """
    if not unit or _OTHER_BY_CASE.search(unit):
        return None
    folded = _normalised(unit)
    scaled = (name for name, pattern in _SCALED_STRAIN.items() if pattern.fullmatch(folded))
    known = _GAUGE_UNIT_OF.get(folded) or _GREEK.get(_plain(unit).strip("()[] "))
    return known or next(scaled, None)


def is_load_unit(unit: str | None) -> bool:
    """Return whether a unit is one of strain or stress."""
    return gauge_unit(unit) in _STRAIN_UNITS or gauge_unit(unit) in _STRESS_UNITS


def is_load(name: str, unit: str | None) -> bool:
    """Return whether a channel is evidently strain or stress, by its unit and its name.

    Humidity is in % too, air pressure in kPa and tilt in mm/m, so there the name decides.

    >>> is_load("SG1", "kPa"), is_load("Air", "kPa"), is_load("Tilt", "mm/m")
    (True, False, False)
    """
    if gauge_unit(unit) in ("microstrain", "strain", "mpa"):
        return True
    if not is_load_unit(unit) or _OTHER_NAME.search(_words(name)):
        return False
    return gauge_unit(unit) not in _MOSTLY_OTHER_SENSORS or _names_a_gauge(name)


def names_stress(name: str) -> bool:
    """Return whether a channel's name says that it is a stress, and not a strain."""
    return bool(_STRESS_NAME.search(_words(name))) and not _STRAIN_NAME.search(_words(name))


def names_other_quantity(name: str) -> bool:
    """Return whether a name is that of a quantity which shares units with strain or stress."""
    return bool(_OTHER_NAME.search(_words(name)))


def contradicts_name(name: str, unit: str) -> bool:
    """Return whether a name says strain and the unit stress, or the reverse."""
    if gauge_unit(unit) in _STRESS_UNITS:
        return bool(_STRAIN_NAME.search(_words(name)))
    return names_stress(name)


def microseconds_in(unit: str | None) -> float | None:
    """Return the microseconds in a unit of time, or None if it is not one."""
    return _MICROSECONDS_IN.get(_normalised(unit or ""))


def is_unit(text: str) -> bool:
    """Return whether the text is a known unit, or a usual mark for having none."""
    return _normalised(text) in _NO_UNIT or _is_simple_unit(text) or _is_compound_unit(text)


def stated_unit(cell: str) -> str | None:
    """Return the unit in a cell of a units row."""
    folded = _normalised(cell)
    return None if folded in _NO_UNIT or folded in _NO_UNIT_IN_A_CELL else cell.strip("()[] ")


def unreadable_unit(label: str, unit: str) -> str:
    """Return the error for a column whose stated unit no gauge reads."""
    why = "which is no unit that a gauge reads" if is_unit(unit) else "which is not understood"
    return (
        f"{label!r} is in {unit}, {why}. If it is a gauge, give --ignore-units together with its "
        'true unit in the settings, such as unit = "mpa", "ksi", "microstrain" or "mm/m", and '
        "any further scale as stress_factor. Otherwise choose other columns with --column."
    )


def split_label(label: str) -> tuple[str, str | None]:
    """Return a column's name and unit. Brackets that hold no unit stay in the name.

    >>> split_label("Stress [daN/mm2]"), split_label("stress_ksi"), split_label("SG1 (north)")
    (('Stress', 'daN/mm2'), ('stress_ksi', 'ksi'), ('SG1 (north)', None))
    """
    if len(label) > _LONGEST_LABEL:
        return label, None
    plain = _plain(label)
    if (match := _BRACKETED.fullmatch(plain)) and _is_bracketed_unit(match[2], "[" in plain):
        name, unit = match[1], stated_unit(match[2])
        if _STRAIN_NAME.search(_words(name)) and match[2] in ("-", "uS", "μS"):
            return name, "m/m" if match[2] == "-" else "μstrain"
        if unit:
            return (label if _stays_in_the_name(unit) else name), unit
        return name, _unit_within(name)[1]
    name, unit = _unit_within(plain)
    return (label if not name or not unit or _stays_in_the_name(unit) else name), unit


def possible_unit(label: str) -> str | None:
    """Return a word that stands where a label's unit would, and is no usual name of a place.

    >>> possible_unit("Stress [furlongs]"), possible_unit("Stress (north)")
    ('furlongs', None)
    """
    match = _BRACKETED.fullmatch(label) or re.fullmatch(r"(.*) in (\S+)", label)
    if not match or _PLACE.fullmatch(match[2]) or is_unit(match[2]):
        return None
    return match[2] if "[" in label or _names_a_quantity(match[1]) else None


def may_be_unit(text: str) -> bool:
    """Return whether text is or could be a unit, and is not like the name of a place or device."""
    return _is_bracketed_unit(text, square=False) or (text.islower() and not _PLACE.fullmatch(text))


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    plain = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced)).casefold()
    return unicodedata.normalize("NFC", " ".join(re.split(r"[\s\d_.-]+", plain)))


def _names_a_quantity(name: str) -> bool:
    return bool(_STRESS_NAME.search(_words(name)) or _STRAIN_NAME.search(_words(name)))


def _names_a_gauge(name: str) -> bool:
    return _names_a_quantity(name) or bool(_GAUGE_NAME.search(_words(name)))


def _stays_in_the_name(unit: str) -> bool:
    return gauge_unit(unit) == "microstrain" and _normalised(unit) not in _USUAL_MICROSTRAIN.split()


def _is_simple_unit(text: str) -> bool:
    known = gauge_unit(text) or microseconds_in(text) or _OTHER_UNIT.fullmatch(_normalised(text))
    return bool(known)


def _is_compound_unit(text: str) -> bool:
    """Return whether the text is a quotient of known units. "N/S" and "E/W" are directions."""
    parts = _normalised(text).split("/")
    if len(parts) < 2 or re.fullmatch(r"\w/\w", text.strip()) or text.isupper():
        return False
    return all(part == "1" or _is_simple_unit(part.rstrip("23")) for part in parts)


def _looks_like_a_unit(text: str) -> bool:
    """Return whether text that is no known unit must still be one, as "t/cm2" or "100 psi"."""
    scaled = re.fullmatch(r"[x×*]?[\d.,]+\s*([^\d\s].+)", text)
    if scaled and is_load_unit(scaled[1]):
        return True
    return bool(_UNIT_MARKS.search(text)) and not re.search(r"[,;]|\d ?%|\w{3} \w{3}", text)


def _is_bracketed_unit(text: str, square: bool) -> bool:
    # "SG1 (A)" and "SG1 (N)" are more often an arm of a rosette or a side than a unit.
    if re.fullmatch(r"[A-Z]|\d", text) and text != "V" and not square:
        return False
    if re.fullmatch(r"[\d.]+ ?%|[εϵ] ?(\d|[xyz]+)", text):  # a place along a span, or a component
        return False
    return is_unit(text) or _looks_like_a_unit(text)


def _unit_within(label: str) -> tuple[str, str | None]:
    """Find a unit among a label's words. Return the name before it, or "" to keep the label."""
    for match in _BRACKETS.finditer(label):
        if is_load_unit(match[1]) and len(match[1]) > 1 and match[1].casefold() != "strain":
            return "", match[1]
    for match in _QUOTED.finditer(label):
        if _is_bracketed_unit(match[1], square=False) and stated_unit(match[1]):
            return "", match[1]
    tokens = list(_TOKEN.finditer(label))
    for last in reversed(range(len(tokens))):
        tail = label[tokens[last].end() :]
        for first in range(max(last - 2, 0), last + 1):
            head = label[: tokens[first].start()]
            words = [token[0] for token in tokens[first : last + 1] if token[0] != "per"]
            spelt = label[tokens[first].start() : tokens[last].end()]
            for unit in (spelt, "/".join(words)):
                if not re.match(r"/[a-z]{1,3}$", tail) and _is_bare_unit(unit, head, tail):
                    name = re.sub(r"(\s+in\s+|[\s/,;:]+)$", "", head)
                    return ("" if tail or re.search(r"_\s*$", head) else name), unit
    if ending := re.fullmatch(r"(.*?[a-z\d])[-.]?([kMG]Pa|[kK]si|[pP]si|KSI|PSI)", label):
        return "", ending[2] if _names_a_gauge(ending[1]) else None
    ending = re.fullmatch(r"(.*)[\s_]([^\s_()\[\]]+)", label)
    if ending and _names_a_quantity(ending[1]):
        stated = _is_compound_unit(ending[2]) or _OTHER_BY_CASE.fullmatch(ending[2])
        return "", ending[2] if stated or _is_unknown_unit(ending[2]) else None
    return "", None


def _is_unknown_unit(text: str) -> bool:
    return not is_unit(text) and _is_bracketed_unit(text, square=False)


def _is_bare_unit(word: str, head: str, tail: str) -> bool:
    """Return whether a word is surely a unit even without brackets, between `head` and `tail`.

    Without brackets, "strain" is a quantity, "E" a side of the bridge and "PA" perhaps a pier.
    """
    unit, folded = gauge_unit(word), _normalised(word)
    if " " in word and not re.match(r"(?i)mi[ck]ro|milli|nano|[x×]?1|.*(/| per )", word):
        return False
    if folded in ("degc", "°c", "mv/v"):
        return not tail
    if unit == "strain":
        return "/" in word and bool(_STRAIN_NAME.search(_words(head)))
    if unit == "%" and (head[-1:].isdigit() or "strain" in folded):  # "SG 25%" is a place
        return False
    if unit == "pa" and folded == "pa":
        return word == "Pa" or names_stress(head)
    if tail and len(folded) < 4 and unit not in ("mpa", "kpa", "ksi"):
        return _names_a_quantity(head) and is_load_unit(word)
    if re.match(r"(?i)[mn][-._]?(str|def|eps|dehn)", word):  # "N_strain" may be the north one
        return word == "mstrain" and bool(head)
    return is_load_unit(word)
