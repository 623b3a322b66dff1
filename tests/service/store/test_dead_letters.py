import pytest

from strainwatch.maintenance import periodic
from strainwatch.store import dead_letters
from tests.support.site import window


@pytest.mark.parametrize("room", [(3, 10**6), (100, 18)])
def test_the_oldest_letters_make_room_and_noise_pushes_out_no_good_data(
    any_site, monkeypatch, room
):
    monkeypatch.setattr(dead_letters, "ROOM_FOR_EACH_OTHER_KIND", room)
    any_site.send(window([0, 50], 0, 2), *(b"junk %d" % number for number in range(10)))
    periodic.run_checks(any_site.live, None)
    early, *junk = any_site.letters()
    assert early.kind == "unknown-gauge"
    assert [bytes(letter.preview) for letter in junk] == [b"junk 7", b"junk 8", b"junk 9"]
    assert any_site.read(dead_letters.dropped_so_far) == 7
