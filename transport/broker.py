"""Where a broker is, how to log in to it, and what its site demands."""

import codecs
import math
import os
import secrets
import ssl
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cache, cached_property, lru_cache
from pathlib import Path
from urllib.parse import SplitResult, unquote, urlsplit

from ..protocol.errors import BadInput
from ..protocol.values import NEVER, Reader, as_text, one_of, whole
from ..protocol.wire.topics import DEFAULT_ROOT, check_name, check_root

DEFAULT_URL = "mqtt://127.0.0.1:1883"
_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_ENCRYPTED, _WEBSOCKETS = ("mqtts", "wss"), ("ws", "wss")
DEFAULT_PATH = "/mqtt"
MAX_LOGIN_BYTES = 65_535
MQTT_3, MQTT_5 = "3.1.1", "5"
# In a client id, this stands for the relay's name, or for `sink` or `collector`.
NAME = "{name}"


def _client_id(value: object) -> str:
    text = check_name(as_text(value), "a client id")
    if {"{", "}"} & set(text.replace(NAME, "")):
        raise BadInput(f"a client id may hold {NAME}, and no other braces: not {text!r}")
    return text


def _alpn(value: object) -> str:
    if not as_text(value).isascii():
        raise BadInput(f"the name of a protocol is ASCII text, not {value!r}")
    return check_name(as_text(value), "the name of a protocol")


# The checks of a Broker's keywords, which the options of the same names share.
READERS: dict[str, Reader] = {
    "topic_root": check_root,
    "client_id": _client_id,
    "keepalive": whole(1, 65_535),
    "mqtt_version": lambda value: one_of(MQTT_3, MQTT_5)(as_text(value)),
    "alpn": _alpn,
    "max_rate": whole(1, 1_000_000),
}


@dataclass(frozen=True)
class Broker:
    """`url` is mqtt://HOST[:PORT] or ws://HOST[:PORT][/PATH]. With mqtts:// or wss:// it uses TLS,
    checked against `ca` or the system's authorities. A role stops with an error after `give_up`
    seconds without the broker, which may be `math.inf` or "never".

    The keywords mean what the options of the same names do: see docs/deploy/brokers.md.
    """

    url: str = DEFAULT_URL
    username: str | None = None
    password: str | bytes | None = field(default=None, repr=False)
    ca: str | Path | None = None
    cert: str | Path | None = None
    key: str | Path | None = None
    give_up: float | str = 30.0
    _: KW_ONLY
    topic_root: str = DEFAULT_ROOT
    client_id: str | None = None
    keepalive: int | None = None
    mqtt_version: str | int = MQTT_3
    alpn: str | None = None
    max_rate: int | None = None
    password_file: str | Path | None = None

    def __post_init__(self) -> None:
        parts = split_url(self.url)
        for name, read in READERS.items():
            value = getattr(self, name)
            try:
                checked = getattr(Broker, name) if value is None else read(value)
            except BadInput as error:
                raise BadInput(f"{name}: {error}") from None
            object.__setattr__(self, name, checked)
        if self.give_up != NEVER and not isinstance(self.give_up, int | float):
            raise BadInput(f"give_up is a number of seconds or {NEVER!r}, not {self.give_up!r}")
        if parts.scheme not in _ENCRYPTED and (self.ca or self.cert or self.key or self.alpn):
            what = "ALPN needs" if self.alpn else "certificates need"
            raise BadInput(
                f"{what} an {parts.scheme}s:// broker; {parts.scheme}:// is not encrypted"
            )
        if self.key and not self.cert:
            raise BadInput("a client key needs its certificate too (--cert)")
        _ = self._read_versions  # Noted first, so that a change during the reading is seen later.
        if file := self.password_file:
            pipe = _is_pipe(file)
            password = _read_pipe(file, os.stat(file).st_ino) if pipe else _read_password(file)
            object.__setattr__(self, "password", password)
        if self.password is not None and self.login is None:
            raise BadInput("a password needs a user name too (--username)")
        self._check_login()
        _ = self.tls  # A bad file is refused now, not on connecting.

    @cached_property
    def address(self) -> tuple[str, int]:
        parts = split_url(self.url)
        return parts.hostname or "", parts.port or _PORTS[parts.scheme]

    @cached_property
    def websocket_path(self) -> str | None:
        """The path to ask for, with any query. None if the broker is not reached by WebSocket."""
        parts = split_url(self.url)
        if parts.scheme not in _WEBSOCKETS:
            return None
        return (parts.path or DEFAULT_PATH) + (f"?{parts.query}" if parts.query else "")

    @property
    def place(self) -> str:
        """The URL for messages. It lacks the query, which may hold a token."""
        return self.url.partition("?")[0]

    @property
    def give_up_seconds(self) -> float:
        return math.inf if self.give_up == NEVER else float(self.give_up)

    def id_of(self, name: str) -> str:
        """The client id of a relay's or a role's connection.

        By default it is random and not the name, since equal ids evict each other.
        """
        return (self.client_id or f"rs{secrets.token_hex(10)}").replace(NAME, name)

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
        if split_url(self.url).scheme not in _ENCRYPTED:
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
        if self.alpn:
            context.set_alpn_protocols([self.alpn])
        return context

    def renewed(self) -> "Broker":
        """This broker, with its files read again if one has changed. That may raise BadInput."""
        versions = self._versions()
        if versions == self._read_versions or any(map(_is_pipe, (self.ca, self.cert, self.key))):
            return self
        return _read_again(self, versions)

    @cached_property
    def _read_versions(self) -> tuple[object, ...]:
        return self._versions()

    def _versions(self) -> tuple[object, ...]:
        ca = self.ca or ssl.get_default_verify_paths().cafile
        return tuple(map(_version, (ca, self.cert, self.key, self.password_file)))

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


@lru_cache(maxsize=8)
def _read_again(broker: Broker, versions: object) -> Broker:
    """The thousand links that a process may have share one reading."""
    return replace(broker)


def _version(path: str | Path | None) -> object:
    """Something that changes when the file is written or replaced."""
    try:
        about = os.stat(path or "")
    except OSError:
        return None
    return about.st_ino, about.st_size, about.st_ctime_ns


def _is_pipe(path: str | Path | None) -> bool:
    """Whether this is a pipe or a terminal, and so can be read only once."""
    return os.path.exists(path or "") and not os.path.isfile(path or "")


@cache
def _read_pipe(path: str | Path, inode: int) -> bytes:
    """A pipe would not give its password to a second Broker."""
    return _read_password(path)


def _read_password(path: str | Path) -> bytes:
    """A password may be any bytes, so only what an editor adds around it is taken off."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise BadInput(f"cannot read the password file {path}: {error.strerror}") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise BadInput(f"cannot read the password file {path}: it is UTF-16; save it as UTF-8")
    return data.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")


def for_several(client_id: str | None) -> str | None:
    """The client id for a command that opens several connections, so that each has its own."""
    return f"{client_id}-{NAME}" if client_id and NAME not in client_id else client_id


def split_url(url: str) -> SplitResult:
    """Check a broker's URL. Errors never repeat what stands before an @, or a query."""
    login, at, place = url.rpartition("@")
    if at and ":" in login.split("://")[-1]:
        raise BadInput(
            "the broker's URL must not hold a password: use --password-file or RELAYSPLIT_PASSWORD"
        )
    try:
        parts = urlsplit(url)
        host = (parts.hostname or "").encode("idna")
        if parts.scheme in _WEBSOCKETS:
            path_fits = all("!" <= letter <= "~" for letter in parts.path + parts.query)
        else:
            path_fits = parts.path in ("", "/")
        if parts.scheme in _PORTS and host and parts.port != 0 and path_fits:
            return parts
    except ValueError:
        pass
    raise BadInput(
        "a broker is mqtt://HOST[:PORT] or ws://HOST[:PORT][/PATH], or mqtts:// or wss:// for "
        f"TLS, not {place.partition('?')[0]!r}"
    )
