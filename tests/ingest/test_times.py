"""The conversions of time that ingest and the service share."""

import subprocess
import sys
from datetime import datetime

from strainwatch_ingest.times import to_datetime, to_iso, to_us

BILLENNIUM_US = 10**15


def test_a_billion_seconds_after_the_epoch_is_in_september_2001():
    assert to_iso(BILLENNIUM_US) == "2001-09-09T01:46:40Z"
    assert to_us(to_datetime(BILLENNIUM_US + 1)) == BILLENNIUM_US + 1


def test_a_time_without_a_zone_is_utc():
    assert to_us(datetime.fromisoformat("2001-09-09T01:46:40")) == BILLENNIUM_US
    assert to_us(datetime.fromisoformat("2001-09-09T03:46:40+02:00")) == BILLENNIUM_US


def test_importing_it_loads_only_the_standard_library():
    script = (
        "import sys; before = set(sys.modules); import strainwatch_ingest.times; "
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert set(loaded) - sys.stdlib_module_names == {"strainwatch_ingest"}
