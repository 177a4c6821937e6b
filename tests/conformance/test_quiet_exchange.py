"""The quiet exchange in docs/protocol is what the product says."""

from cores import answers
from support import SPECIFICATION

from relaysplit.nodes.core import RelayCore
from relaysplit.protocol.search import Reading
from relaysplit.protocol.settings import Settings
from relaysplit.protocol.wire.broadcast import decode_header
from relaysplit.sink.core import SinkCore
from relaysplit.sink.events import Decided, Publish


def test_the_quiet_exchange_is_what_the_cores_say():
    sink = SinkCore("s7", Settings(clock="quiet", assume_nodes=2, slot_ms=10), now=0)
    sink.request(0, 1, 1.0, now=0)
    metrics = {"a": 0.4, "b": 0.1}
    relays = {name: RelayCore(f"{name}1", [name], False, False, keepalive=10) for name in metrics}
    said, now = [], 0

    def send(name, events):
        for _, message in events:
            topic = f"relay/{name}/{message.kind}"
            said.append(f"{topic:15}{message.encode().decode()}")
            sink.receive(name, message, now)

    for name, relay in relays.items():
        send(name, relay.connected(0))
    while (now := max(now, sink.state.deadline)) < 2:
        sink.advance(now)
        for event in iter(sink.next_event, None):
            if isinstance(event, Decided):
                sink.tell(0)
            elif isinstance(event, Publish):
                sink.overhear(decode_header(event.payload), now)
                text = event.payload.decode().replace("\n", "\n" + " " * 15)
                said.append(f"{'sink/slot':15}{text}")
                for name, relay in relays.items():
                    send(name, answers(relay, event.payload, Reading(metrics[name], 0)))
    assert "\n".join(["```text", *said, "```"]) in SPECIFICATION
