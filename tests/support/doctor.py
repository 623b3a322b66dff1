"""Running the doctor's examination, and reading its findings."""

from strainwatch.doctor.examination import examine
from strainwatch.doctor.options import Options
from strainwatch.times import SECOND
from tests.support.site import T0

NOW_US = (T0 + 10) * SECOND
SOURCE = '[sources.{}]\ntopic = "{}"\nformat = "number"\nstructure = "s"\n'


def findings(folder, at_us=NOW_US, *, listen_s=0.0, notify=False, **options):
    given = Options(**{"data_dir": folder, "port": 0, "mqtt_port": 0} | options)
    return list(examine(given, at_us, listen_s=listen_s, notify=notify))


def said(folder, *more, level="problem", **options):
    found = findings(folder, *more, **options)
    return [f"{each.subject}: {each.text}" for each in found if each.level == level]


def assert_one(texts, *parts):
    assert len(texts) == 1 and all(part in texts[0] for part in parts), texts


def toml(folder, content):
    (folder / "site.toml").write_text(content)
    return folder / "site.toml"
