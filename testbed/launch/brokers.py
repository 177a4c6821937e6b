"""Starting a broker: Mosquitto where it is installed, otherwise amqtt."""

import asyncio
import os
import shutil
import socket
from typing import NamedTuple

from ...protocol.errors import BadInput, RunFailed
from ...protocol.limits import MAX_RECORD_BYTES
from .children import Child, Children, python_module

LOOPBACK = "127.0.0.1"
START_SECONDS = 30
# Package managers put Mosquitto where an ordinary user's PATH does not reach.
SBIN = ("/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin")

MOSQUITTO_CONF = f"""\
listener {{port}} {{host}}
allow_anonymous true
set_tcp_nodelay true
max_queued_messages 1000000
max_queued_bytes {2 * MAX_RECORD_BYTES}
max_packet_size {MAX_RECORD_BYTES + 1024}
connection_messages false
"""


class LocalBroker(NamedTuple):
    kind: str
    host: str
    port: int
    process: Child

    @property
    def url(self) -> str:
        return f"mqtt://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto", path=os.pathsep.join([os.environ.get("PATH", ""), *SBIN]))


async def start_broker(
    children: Children, kind: str | None = None, host: str = LOOPBACK, port: int = 0
) -> LocalBroker:
    """Start a broker that lets anyone in, on a free port unless one is given."""
    mosquitto = find_mosquitto()
    kind = kind or ("mosquitto" if mosquitto else "amqtt")
    host, port = _reserve(host, port)
    if kind == "amqtt":
        command = [*python_module("testbed.launch.amqtt_broker"), host, str(port)]
    elif mosquitto:
        conf = children.folder / f"mosquitto-{port}.conf"
        conf.write_text(MOSQUITTO_CONF.format(host=host, port=port))
        command = [mosquitto, "-c", str(conf)]
    else:
        raise BadInput("Mosquitto is not installed: install it, or use amqtt")
    process = children.start(f"the broker ({kind})", command)
    for _ in range(START_SECONDS * 50):
        if process.poll() is not None:
            raise process.failure()
        try:
            socket.create_connection((_reachable(host), port), timeout=1).close()
        except OSError:
            await asyncio.sleep(0.02)
        else:
            return LocalBroker(kind, host, port, process)
    raise RunFailed(f"{process.name} did not listen within {START_SECONDS} s")


def _reachable(host: str) -> str:
    return {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)


def _reserve(host: str, port: int) -> tuple[str, int]:
    """The numeric address and the port that a broker can listen on.

    One connection is made to the port and closed, which leaves it in TCP's TIME_WAIT. The system
    then gives it to no other socket while the broker starts, but the broker can still bind it.
    """
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        with socket.create_server(address, family=family) as trial:
            host, port = trial.getsockname()[:2]
            with socket.create_connection((_reachable(host), port), timeout=START_SECONDS):
                trial.accept()[0].close()
            return host, port
    except (OSError, UnicodeError) as error:
        why = getattr(error, "strerror", error)
        raise RunFailed(f"cannot listen on {host!r}, port {port}: {why}") from None
