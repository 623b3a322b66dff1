"""Which addresses a webhook may go to. Private ones may: receivers live on the site's network."""

from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

# The cloud metadata services that are not link-local: Alibaba, Azure, Oracle, AWS and Google.
_METADATA = frozenset(
    ip_address(address)
    for address in (
        "100.100.100.200",
        "168.63.129.16",
        "192.0.0.192",
        "fd00:ec2::254",
        "fd00:ec2::23",
        "fd20:ce::254",
    )
)
_ENDS_IN_IPV4 = [ip_network(net) for net in ("::ffff:0:0/96", "::/96", "64:ff9b::/96")]


def refusal(host: str) -> str | None:
    """Return why an address is refused. A name passes: its addresses are judged when resolved."""
    try:
        address = ip_address(host.partition("%")[0])
    except ValueError:
        return None
    if isinstance(address, IPv6Address) and not address.is_loopback:
        if any(address in network for network in _ENDS_IN_IPV4):
            address = IPv4Address(address.packed[-4:])
        else:
            address = address.sixtofour or address
    if address.is_link_local or address in _METADATA:
        return f"{host} is a link-local or cloud metadata address, to which no webhook is sent"
    if address.is_multicast or address.is_unspecified:
        return f"{host} is not the address of one receiver"
    return None
