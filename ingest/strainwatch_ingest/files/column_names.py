"""The words by which columns are known, in the main languages."""

import re
import unicodedata


def words(name: str) -> str:
    """Return a name's words in lower case, with single spaces between them."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(re.findall(r"[^\W_]+|#", plain))


def terms(name: str) -> str:
    """Return a name's words, also parted at capitals and digits.

    >>> terms("P1_xAxisAngle")
    'p 1 x axis angle'
    """
    return words(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\d)(?=\D)|(?<=\D)(?=\d)", " ", name))


# These two match `words`.
_TIME_WORD = (
    r"time|timestamp|datetime|date|epoch|elapsed|(mess|uhr|lauf)?zeit|zeitstempel|zeitpunkt|temps|"
    r"horodatage|tiempo|tempo|tijd|tijdstip|czas|čas|aika|idő|zaman|timp|vrijeme|waktu|thời gian|"
    r"время|час|χρόνοσ|زمان|الوقت|समय|시간|\w*(时间|時間|时刻|時刻)\w*"
)
TIME = re.compile(
    r"(t|ts|tid)( [mun]?s| sec)?|secs?|seconds|sekunden|secondes|segundos|secondi|millis|x value|"
    rf"(.* )?({_TIME_WORD})( .*)?"
)
COUNTER = re.compile(
    r"|#|n|i|id|nr|no|index|row|unnamed 0|index level 0|"
    r"count(er)?|(sample|record|scan)s?( (no|nr|number|id))?"
)

# The others match `terms`.
OTHER_TIME = re.compile(
    r"\b(start|stop|end|begin|created|updated|modified|inserted|received|uploaded|exported|"
    r"install\w*|calibrat\w*)\b"
)
STRAIN = re.compile(
    r"(?<!re)(?<!con)strain(?!er)|\bstress|dehnung|d[eé]forma[tcçz]|contrainte|esfuerzo|\brek\b|"
    r"t[oö]jning|odkształc|naprężen|деформац|应变|應變|应力|應力|ひずみ|歪|応力|변형률|응력"
)
GAUGE = re.compile(r"(.* )?(sg|dms|eps|epsilon|ε|sigma|σ|gauge|gage|jauge|galga)( .*)?")
OTHER_SENSOR = re.compile(
    r"\b(p?temp(eratur|erature|eratura)?|température|batt(ery|v)?|humidity|acc(el|eleration)?)\b|"
    r"温度|温湿度|температура"
)
OTHER_QUANTITY = re.compile(
    r"(.* )?(angle|tilt|inclination|rotation|freq|frequency|displacement|deflection|settlement|"
    r"speed|velocity|voltage|pressure|rssi|snr|latitude|longitude|status|quality|flag|rate|"
    r"notes?|comments?|winkel|neigung|frequenz|fréquence|frecuencia|déplacement|desplazamiento|"
    r"\w*(角度|倾角|频率|位移))( (\d+|[xyz]|hz|mm|deg))*"
)
CORRECTED = re.compile(r"\b(comp|corr)")

_SENSOR_WORD = (
    r"sensor|sensore|gauge|gage|channel|chan|ch|device|node|series|metric|variable|"
    r"parameter|instrument|kanal|messstelle|messpunkt|aufnehmer|capteur|jauge|"
    r"voie|canal|canale|galga|датчик|канал|传感器|测点|通道|センサー?|센서"
)
SENSOR = re.compile(
    rf"(.* )?({_SENSOR_WORD}) ?(name|id|no|nr|num|number|code|key|label|tag|serial|编号|名称)?"
)
SENSOR_NUMBER = re.compile(rf"(.* )?({_SENSOR_WORD}) ?(id|no|nr|num|number|serial|编号)")
PLACE = re.compile(
    r"(.* )?(id|name|tags?|key|topic|serial|location|point|station|pier|girder|member|site|"
    r"logger|signal|field|measurement)"
)
UNIT = re.compile(r"units?|uom|unit of measure(ment)?|einheit|unité|unidade?|unità|单位|単位")


def is_plain_time(name: str) -> bool:
    """Return whether a name says "time" and no more, unlike "Duration" or "Start time"."""
    return re.fullmatch(rf"t|{_TIME_WORD}", words(name)) is not None
