"""Start an MQTT broker that lets anyone in: Mosquitto where it is installed, otherwise amqtt."""

import asyncio
import contextlib
from argparse import Namespace

from ..protocol.values import as_text, whole
from ..testbed.launch.brokers import LOOPBACK, start_broker
from ..testbed.launch.children import Children
from ..testbed.launch.exits import Interrupted, run_until_stopped
from ..transport.open_files import allow_all_connections
from .arguments import Parser


def configure(parser: Parser) -> None:
    parser.example("Let other hosts on a trusted network connect", "--host 0.0.0.0")
    parser.option("host", as_text, "ADDRESS", "where to listen; 0.0.0.0 is everywhere", LOOPBACK)
    parser.option("port", whole(0, 65_535), "PORT", "the port; 0 picks a free one", 1883)
    parser.run_options("private_broker")


def execute(arguments: Namespace) -> int:
    async def work() -> None:
        with Children() as children:
            kind = arguments.private_broker
            broker = await start_broker(children, kind, arguments.host, arguments.port)
            print(f"{broker.kind} is listening on {broker.url}", flush=True)
            while broker.process.poll() is None:
                await asyncio.sleep(0.2)
            raise broker.process.failure()

    allow_all_connections()
    with contextlib.suppress(Interrupted):
        run_until_stopped(work())
    return 0
