"""Which URLs a server may use for its callers, and which addresses their names may lead to."""

from __future__ import annotations

import ipaddress
import re
from collections.abc import Iterable
from dataclasses import dataclass
from urllib.parse import unquote, urlsplit

from framescale.errors import InvalidOption, Reason

Network = ipaddress.IPv4Network | ipaddress.IPv6Network
_Address = ipaddress.IPv4Address | ipaddress.IPv6Address
_PORTS = {"http": 80, "https": 443}
_NAME = r"[a-z0-9_-]+(\.[a-z0-9_-]+)*"
_NAT64 = ipaddress.IPv6Network("64:ff9b::/96")
_GLOBAL_UNICAST = ipaddress.IPv6Network("2000::/3")


@dataclass(frozen=True)
class Location:
    """What of a URL is compared. For an object, the host is its bucket."""

    scheme: str
    host: str
    port: int | None
    segments: tuple[str, ...]

    @classmethod
    def of(cls, url: str, *, wildcard: bool = False) -> Location:
        """Raises ValueError for whatever another parser could take for another place."""
        if re.search(r"[\x00-\x1f\x7f\\]", url) or url != url.strip():
            raise ValueError
        if stored := re.fullmatch(r"s3://([A-Za-z0-9._-]+)((?:/[^/?]+)*)/?", url):
            scheme, host, port, path = "s3", stored[1], None, stored[2]
            segments = path.split("/")[1:]
        else:
            parts = urlsplit(url)
            scheme, host, path = parts.scheme, parts.hostname or "", parts.path
            names = rf"{_NAME}|\*(\.{_NAME})?" if wildcard else _NAME
            if scheme not in _PORTS or not (
                re.fullmatch(names, host) or (_literal(host) and "%" not in host)
            ):
                raise ValueError
            port = _PORTS[scheme] if parts.port is None else parts.port
            segments = [unquote(each) for each in path.removesuffix("/").split("/")[1:]]
        if re.search(r"[/\\]\.\.?([/\\;]|$)", unquote(unquote(path))):
            raise ValueError
        return cls(scheme, str(_literal(host) or host), port, tuple(segments))

    def covers(self, other: Location) -> bool:
        """A wildcard stands for names, and never for an address or for `localhost`."""
        is_name = bool(re.search(r"\.[a-z][a-z0-9-]*$", other.host))
        by_wildcard = self.host.startswith("*") and is_name and other.host.endswith(self.host[1:])
        return (
            (self.scheme, self.port) == (other.scheme, other.port)
            and (self.host == other.host or by_wildcard)
            and other.segments[: len(self.segments)] == self.segments
        )


Rule = Location | Network


def parse_rule(text: str) -> Rule:
    """A URL's beginning, or a private network into which allowed names may resolve. Raises ValueError."""
    if "://" not in text:
        return ipaddress.ip_network(text)
    if re.search(r"[?#]|://[^/]*@", text):
        raise ValueError
    return Location.of(text, wildcard=True)


class Allowlist:
    def __init__(self, rules: Iterable[Rule], barred: Iterable[Location] = ()) -> None:
        """What is under `barred` is refused whatever the rules say."""
        rules = list(rules)
        self._prefixes = [each for each in rules if isinstance(each, Location)]
        self._networks = [each for each in rules if not isinstance(each, Location)]
        self._barred = list(barred)

    def check(self, url: str, subject: str) -> None:
        """`subject` opens the refusal, which repeats no more of the URL than its host."""
        try:
            place = Location.of(url)
        except ValueError:
            raise _refused(
                f"{subject} must be an s3, http or https URL without dot segments or backslashes, "
                "and with s3 without ? or an empty segment."
            ) from None
        if any(each.covers(place) for each in self._barred):
            raise _refused(f"{subject} lies in the fleet's own --storage, which no job may use.")
        if not any(each.covers(place) for each in self._prefixes):
            raise _refused(
                f"{subject}, at {place.scheme}://{place.host}, is under no --allow-url of the server."
            )

    def check_address(self, host: str, address: str) -> None:
        """For the host of a URL that has passed `check`, and an address that it has resolved to."""
        found = _unwrapped(ipaddress.ip_address(address))
        named = _literal(host)
        if not (
            _is_public(found)
            or (named and _unwrapped(named) == found)
            or (host.lower() == "localhost" and found.is_loopback)
            or any(found in each for each in self._networks)
        ):
            raise _refused(
                f"The name {host} leads to a private address, whose network the server must allow too, "
                "as in --allow-url 10.0.0.0/8."
            )


def _literal(host: str) -> _Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _is_public(address: _Address) -> bool:
    """`is_global` alone passes site-local and IPv4-compatible addresses."""
    return (
        address.is_global
        and not address.is_multicast
        and (address.version == 4 or address in _GLOBAL_UNICAST)
    )


def _unwrapped(address: _Address) -> _Address:
    """The IPv4 address that an IPv6 one stands for."""
    if isinstance(address, ipaddress.IPv4Address):
        return address
    if address in _NAT64:
        return ipaddress.IPv4Address(int(address) & 0xFFFFFFFF)
    return address.ipv4_mapped or address.sixtofour or address


def _refused(sentence: str) -> InvalidOption:
    return InvalidOption(sentence, Reason.URL_NOT_ALLOWED)
