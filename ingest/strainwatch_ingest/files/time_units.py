"""Find the unit of a column of numeric times, in the main languages."""

import re
import unicodedata

from strainwatch_ingest.files.table import Column
from strainwatch_ingest.files.units import microseconds_in


def _tokens(text: str) -> list[str]:
    folded = unicodedata.normalize("NFKC", text).casefold()
    folded = re.sub(r"(时间|時間|时刻|時刻)(?=\w)", r"\g<1> ", folded)
    return re.findall(r"[^\s_/,;:.*=()\[\]{}-]+", folded)


def _by_word(spellings: dict[float, str]) -> dict[str, float]:
    return {word: us for us, text in spellings.items() for word in _tokens(text)}


_SECOND = (
    "sec secs second seconds sek sekunde sekunden sekund sekunder sekundy sekunti seconde secondes "
    "seconden seg segundo segundos secondo secondi saniye detik сек секунд секунда секунды секунди"
)
_PREFIXES = {
    1e-3: "n nano нано",
    1.0: "u μ micro mikro мк микро мікро",
    1e3: "m milli mili милли мілі",
    1e4: "centi",
    1e6: "",
}
_UNITS = {
    prefix + word: us
    for us, prefixes in _PREFIXES.items()
    for prefix in prefixes.split(" ")
    for word in _SECOND.split()
} | _by_word(
    {
        1e-3: "nanos нс 纳秒 奈秒 ナノ秒 나노초",
        1.0: "micros microssegundos мкс 微秒 マイクロ秒 마이크로초",
        1e3: "milissegundos мс 毫秒 ミリ秒 밀리초",
        1e6: "秒 秒钟 초 sn giây ثانية सेकंड",
        60e6: "mins minute minuten minuto minutos minuti minut minuty minuter minutter dakika "
        "menit phút мин минут минуты хв 分 分钟 分鐘 분 دقيقة मिनट",
        3600e6: "hrs stunden heures horas uren godz godziny timmar часы часов 小时 小時",
        86400e6: "tage jours días dias giorni dagen dagar dni сут сутки дни дней",
    }
)
_ONLY_AS_STATED = _by_word(
    {
        1e4: "cs",
        1e5: "ds",
        1e6: "с",
        60e6: "mn dk",
        3600e6: "hour stunde heure hora ora ore uur hod saat ч час 时 時 時間 시간",
        86400e6: "day tag jour día dia giorno dag день 天 日 일",
    }
)
"""Words that are units in brackets or a row of units, but not in a name such as "Time of day"."""
_COUNTS = re.compile(
    r"ticks?|jiffies|counts|samples|frames|cycles|steps|takte|тики|cs|ds|weeks|months|years"
)
_NO_UNIT = re.compile(
    r"(utc|gmt)\S*|z|[a-z]{1,2}[sde]t|mes?z|(un|pos)ix\w*|epoch|elapsed|rel(ati\w+)?|abs(olu\w+)?|"
    r"lo[ck]al\w*|time(stamp)?|zeit|total|raw|corrected|sync\w*|logger|device|sensor|system|host|"
    r"pc|gps|ntp|rtc|daq|test|run|start|channel|float\d*|double|écoulé|transcurrido|[a-z]*\d+|[abx]"
)
_ORIGIN = {"since", "from", "after", "of", "seit", "ab", "depuis", "desde"}
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")


def time_unit_us(column: Column) -> float | None:
    """Return the unit of a column of numeric times, from "Time (ms)", "Время, мс" or "time_ms"."""
    for text in _statements(column):
        words = _before_origin(text)
        units = {us for word in words if (us := _stated_us(word, column))}
        if units:
            is_scaled = any(re.fullmatch(r"[x×]?\d[\d^e]*|\w+ths?", word) for word in words)
            return None if is_scaled or len(units) > 1 else units.pop()
    *before, last = _before_origin(without_brackets(column.name)) or [""]
    if before and last in ("с", "ч", "mn", "std"):
        return _stated_us(last, column)
    return microseconds_in(last) or _UNITS.get(last)


def unknown_time_unit(column: Column) -> str | None:
    """Return what stands as the unit of a column of times, if it is not understood."""
    if time_unit_us(column):
        return None
    for text in _statements(column):
        words = _before_origin(text)
        has_unit = any(_stated_us(word, column) or _COUNTS.fullmatch(word) for word in words)
        is_remark = any(_NO_UNIT.fullmatch(word) for word in words if not word.isdecimal())
        if has_unit or not (is_remark or all(map(str.isdecimal, words))):
            return text
    return next(filter(_COUNTS.fullmatch, _tokens(column.name)[-1:]), None)


def is_count(unit: str) -> bool:
    """Return whether a unit counts steps of unknown length, such as ticks or samples."""
    return any(map(_COUNTS.fullmatch, _tokens(unit)))


def without_brackets(name: str) -> str:
    """Return a name without its brackets and what they hold."""
    return _BRACKETS.sub(" ", unicodedata.normalize("NFKC", name)).strip()


def _statements(column: Column) -> list[str]:
    """Return the column's unit and the contents of its name's brackets, last first."""
    brackets = _BRACKETS.findall(unicodedata.normalize("NFKC", column.name))
    return [text for text in (column.unit, *reversed(brackets)) if text]


def _before_origin(text: str) -> list[str]:
    """Return the words up to any that say from when time counts, as in "ms since 1970"."""
    words = _tokens(text)
    return words[: next((n for n, word in enumerate(words) if word in _ORIGIN), None)]


def _stated_us(word: str, column: Column) -> float | None:
    if word == "std":  # Hours in German, and standard time in English.
        return 3600e6 if re.search(r"zeit|dauer|^t\b", column.name.casefold()) else None
    if word in ("時間", "시간") and word not in without_brackets(column.name):
        return None  # It means both hours and time, so it may only translate the name.
    return microseconds_in(word) or _UNITS.get(word) or _ONLY_AS_STATED.get(word)
