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
    r"venymä|nyúlás|t[oöø][jy]ning|odkształc|naprężen|"
    r"деформац|应变|應變|应力|應力|ひずみ|歪|応力|변형률|응력"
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
_OTHER_QUANTITY_WORDS = (
    # Angles
    "inclinaison inclinación inclinazione inclinação ángulo angolo rotación rotazione rotação "
    "drehung verdrehung hoek helling vinkel lutning hældning kulma kallistus kąt nachylenie "
    "przechył úhel uhol náklon szög dőlés unghi açı eğim угол наклон кут γωνία 傾斜 傾角 각도 경사",
    # Frequencies
    "fréquence frecuencia frequenza frequência frequentie frekvens taajuus częstotliwość "
    "frekvence frekvencia frekvencija frecvență frekans частота συχνότητα 周波数 頻率 주파수",
    # Temperatures
    "température temperatuur lämpötila hőmérséklet teplota sıcaklık θερμοκρασία 溫度 온도",
    # Accelerations
    "accélération aceleración accelerazione aceleração beschleunigung versnelling akselerasjon "
    "kiihtyvyys przyspieszenie zrychlení gyorsulás accelerație ivme ускорение прискорення "
    "επιτάχυνση 加速度 가속도",
    # Displacements
    "déplacement flèche desplazamiento spostamento deslocamento weg verschiebung durchbiegung "
    "setzung verplaatsing doorbuiging förskjutning forskydning forskyvning siirtymä taipuma "
    "przemieszczenie ugięcie posun průhyb elmozdulás lehajlás deplasare deplasman перемещение "
    "смещение прогиб переміщення μετατόπιση 変位 挠度 변위",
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
POSITION = re.compile(
    r"(.* )?(pos|position|posición|posizione|posição|positie|pozycja|loc|place|ort|stelle|"
    r"distance|depth|chainage|位置)( m| mm| ft)?"
)
QUANTITY = re.compile(
    r"(field|metric|quantity|parameter|param|variable|measurement|measurand|measure|property|"
    r"signal|series|sensor|channel|(mess)?grösse|grandeur|magnitud|grandezza)( name| type)?|"
    r"name|type|kind"
)
_UNIT_WORD = (
    r"((eng|engineering|physical|measurement) ?)?units?( ?of ?measure(ment)?| name| symbol)?|uom|"
    r"(mass)?einheit|unité|unidade?|unità|eenheid|enhe[td]|yksikkö|jednostka|единица|单位|単位"
)
UNIT = re.compile(_UNIT_WORD)
UNIT_WORD = re.compile(rf"\b({_UNIT_WORD})\b")


def _unaccented(text: str) -> str:
    parts = unicodedata.normalize("NFKD", text.casefold().translate(str.maketrans("łı", "li")))
    return "".join(part for part in parts if not unicodedata.combining(part))


_OTHER_QUANTITY_ABROAD = re.compile(
    rf"(.* )?({'|'.join(_unaccented(' '.join(_OTHER_QUANTITY_WORDS)).split())})"
    r"( (\d+|[xyz]|hz|mm|deg))*"
)


def names_other_quantity(name_terms: str) -> bool:
    """Return whether `terms` end in a word for an angle, a frequency or the like, in any accents.

    >>> names_other_quantity("kat 2"), names_other_quantity("kąt"), names_other_quantity("weg sg 1")
    (True, True, False)
    """
    is_other = _OTHER_QUANTITY_ABROAD.fullmatch(_unaccented(name_terms))
    return bool(is_other) and not GAUGE.fullmatch(name_terms)


def is_plain_time(name: str) -> bool:
    """Return whether a name says "time" and no more, unlike "Duration" or "Start time"."""
    return re.fullmatch(rf"t|{_TIME_WORD}", words(name)) is not None
