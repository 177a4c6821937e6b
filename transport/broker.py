"""Where a broker is, and how to log in to it."""

import ssl
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from urllib.parse import SplitResult, unquote, urlsplit

from ..protocol.errors import BadInput

DEFAULT_URL = "mqtt://127.0.0.1:1883"
_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    """`url` is mqtt://HOST[:PORT], or mqtts:// for TLS, checked against `ca` or the system's
    authorities. A role stops with an error after `give_up` seconds without the broker.
    """

    url: str = DEFAULT_URL
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca: str | Path | None = None
    cert: str | Path | None = None
    key: str | Path | None = None
    give_up: float = 30.0

    def __post_init__(self) -> None:
        parts = split_url(self.url)
        if parts.scheme == "mqtt" and (self.ca or self.cert or self.key):
            raise BadInput("certificates need an mqtts:// broker; mqtt:// is not encrypted")
        if self.key and not self.cert:
            raise BadInput("a client key needs its certificate too (--cert)")
        if self.password is not None and self.login is None:
            raise BadInput("a password needs a user name too (--username)")
        _ = self.tls  # A bad file is refused now, not on connecting.

    @cached_property
    def address(self) -> tuple[str, int]:
        parts = split_url(self.url)
        return parts.hostname or "", parts.port or _PORTS[parts.scheme]

    @cached_property
    def login(self) -> str | None:
        return self.username or unquote(split_url(self.url).username or "") or None

    @cached_property
    def tls(self) -> ssl.SSLContext | None:
        if split_url(self.url).scheme != "mqtts":
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca)
        except OSError as error:
            raise BadInput(f"cannot read the CA certificate {self.ca}: {error.strerror}") from None
        if self.cert:
            try:
                context.load_cert_chain(self.cert, self.key, password="")
            except OSError as error:
                raise BadInput(
                    f"cannot read the client certificate {self.cert} with the unencrypted key in "
                    f"{self.key or 'the same file'}: {error.strerror}"
                ) from None
        return context


def split_url(url: str) -> SplitResult:
    """Check a broker's URL. Errors never repeat what stands before an @."""
    login, at, place = url.rpartition("@")
    if at and ":" in login.split("://")[-1]:
        raise BadInput(
            "the broker's URL must not hold a password: use --password-file or RELAYSPLIT_PASSWORD"
        )
    try:
        parts = urlsplit(url)
        host = (parts.hostname or "").encode("idna")
        if parts.scheme in _PORTS and host and parts.port != 0 and parts.path in ("", "/"):
            return parts
    except ValueError:
        pass
    raise BadInput(f"a broker is mqtt://HOST[:PORT] or mqtts://HOST[:PORT], not {place!r}")
