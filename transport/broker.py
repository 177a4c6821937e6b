"""Where a broker is, and how to log in to it."""

import ssl
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from pathlib import Path
from urllib.parse import SplitResult, unquote, urlsplit

from ..protocol.errors import BadInput
from ..protocol.topics import DEFAULT_ROOT, check_root

DEFAULT_URL = "mqtt://127.0.0.1:1883"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
MAX_LOGIN_BYTES = 65_535


@dataclass(frozen=True)
class Broker:
    """`url` is mqtt://HOST[:PORT], or mqtts:// for TLS, checked against `ca` or the system's
    authorities. A role stops with an error after `give_up` seconds without the broker.
    """

    url: str = DEFAULT_URL
    username: str | None = None
    password: str | bytes | None = field(default=None, repr=False)
    ca: str | Path | None = None
    cert: str | Path | None = None
    key: str | Path | None = None
    give_up: float = 30.0
    _: KW_ONLY
    topic_root: str = DEFAULT_ROOT

    def __post_init__(self) -> None:
        parts = split_url(self.url)
        if parts.scheme == "mqtt" and (self.ca or self.cert or self.key):
            raise BadInput("certificates need an mqtts:// broker; mqtt:// is not encrypted")
        if self.key and not self.cert:
            raise BadInput("a client key needs its certificate too (--cert)")
        if self.password is not None and self.login is None:
            raise BadInput("a password needs a user name too (--username)")
        self._check_login()
        object.__setattr__(self, "topic_root", check_root(self.topic_root))
        _ = self.tls  # A bad file is refused now, not on connecting.

    @cached_property
    def address(self) -> tuple[str, int]:
        parts = split_url(self.url)
        return parts.hostname or "", parts.port or _PORTS[parts.scheme]

    @cached_property
    def login(self) -> str | None:
        in_url = unquote(split_url(self.url).username or "", errors="surrogateescape")
        return self.username or in_url or None

    @property
    def password_bytes(self) -> bytes | None:
        """The password as MQTT carries it, which may be any bytes.

        Python reads bytes that are not UTF-8 into text as surrogates. They are restored here.
        """
        if isinstance(self.password, str):
            return self.password.encode(errors="surrogateescape")
        return self.password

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

    def _check_login(self) -> None:
        if not isinstance(self.username or "", str) or not isinstance(
            self.password or "", str | bytes
        ):
            raise BadInput("a user name and a password are text")
        try:
            name = (self.login or "").encode()
        except UnicodeError:
            raise BadInput(f"a user name must be UTF-8 text, and {self.login!r} is not") from None
        try:
            password = self.password_bytes or b""
        except UnicodeError:
            raise BadInput("the password is not valid text: give it as bytes") from None
        for what, data in (("user name", name), ("password", password)):
            if len(data) > MAX_LOGIN_BYTES:
                raise BadInput(f"the {what} is longer than MQTT's {MAX_LOGIN_BYTES:,} bytes")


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
