"""Write a workbook's number with the unit that its cell's format shows."""

import re
from functools import lru_cache

from strainwatch_ingest.files.units import split_label

_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].')
_SECTION = re.compile(r'(?:"[^"]*"|\\.|[^;])*')
_DIGITS = re.compile(r"General|[Ee][+-]|[0#?.,%()+@-]", re.I)


def as_shown(number: float, number_format: str) -> str:
    """Return a number with all its digits, in the unit that its format shows, if any.

    >>> as_shown(0.001, "0.00%"), as_shown(84, '0 "MPa"'), as_shown(84.5, "#,##0")
    ('0.1 %', '84 MPa', '84.5')
    """
    factor, unit = _scale_and_unit(number_format)
    return f"{number * factor:.15g} {unit}" if unit else str(number)


@lru_cache(maxsize=1024)
def _scale_and_unit(number_format: str) -> tuple[float, str | None]:
    positive = _SECTION.findall(number_format)[0]
    code = _LITERAL.sub("", positive)
    if "%" in code:
        return 100.0, "%"
    quoted = "".join(text for parts in _LITERAL.findall(positive) for text in parts)
    text = "".join((quoted + _DIGITS.sub("", code)).split()).strip("()[]")
    # Each comma after the last digit divides what is shown by a thousand.
    commas = re.search(r"[0#?](,+)[^0#?]*$", code)
    return 1000.0 ** -len(commas[1] if commas else ""), split_label(f"x ({text})")[1]
