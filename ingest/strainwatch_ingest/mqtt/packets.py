"""Parse QoS 1 PUBLISH packets in a fifth of paho's time (MQTT 5, section 3.3).

They are the only packets that come by the thousand.
"""

from collections.abc import Iterator

_PUBLISH_AT_QOS_1, _TYPE_AND_QOS = 0x32, 0xF6
_RESENT, _RETAINED = 0x08, 0x01

Publish = tuple[bytes, bytes, bool, int, bool]
"""The topic, the payload, whether it was retained, its identifier, and whether it is resent."""


def plain_publishes(chunk: bytes, at: int, *, v5: bool) -> Iterator[tuple[int, Publish]]:
    """Yield each packet's end and content, up to the first that is not a whole, plain PUBLISH.

    Plain means QoS 1 without properties. All else, the malformed too, is left for paho to judge.
    """
    size = len(chunk)
    while at + 5 <= size and (flags := chunk[at]) & _TYPE_AND_QOS == _PUBLISH_AT_QOS_1:
        length = 0
        for shift in (0, 7, 14, 21):
            at += 1
            length |= (chunk[at] & 127) << shift
            if chunk[at] < 128:
                break
        else:
            return
        topic_at, end = at + 3, at + 1 + length
        if end > size or topic_at > end:
            return
        mid_at = topic_at + (chunk[at + 1] << 8 | chunk[at + 2])
        payload_at = mid_at + 2 + v5
        if mid_at == topic_at or payload_at > end or (v5 and chunk[mid_at + 2]):
            return
        mid = chunk[mid_at] << 8 | chunk[mid_at + 1]
        topic, payload = chunk[topic_at:mid_at], chunk[payload_at:end]
        yield end, (topic, payload, flags & _RETAINED > 0, mid, flags & _RESENT > 0)
        at = end
