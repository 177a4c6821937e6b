"""The least sink: one round at a time, in lockstep, with nothing from relaysplit.

docs/implement/sink.md explains it, and the comments name clauses of docs/protocol.
"""

import contextlib
import os
import queue
import re
import secrets
import signal
import socket
import sys
import time
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion


def setting(name: str, default: str, form: str = ".+") -> str:
    value = os.environ.get(f"RELAYSPLIT_{name}") or default
    if not re.fullmatch(form, value):
        print(f"this sink needs a RELAYSPLIT_{name} such as {default}", file=sys.stderr)
        sys.exit(2)
    return value


ID = secrets.token_hex(6)  # G8
RUN = re.sub(rb"[^\w-]", lambda byte: b"%%%02X" % byte[0][0], setting("RUN", "default").encode())
BASE = f"{setting('TOPIC_ROOT', 'relaysplit')}/{RUN.decode()}"  # G1
BROKER = urlsplit(setting("BROKER", "mqtt://127.0.0.1:1883", r"mqtt://([\w.-]+|\[.+\])(:\d+)?/?"))
# Relays do not answer a law or a load that is malformed (G7), so no round would ever end.
LAW = setting("ASSUME", "uniform:0,1", "(uniform|exponential|normal|lognormal|table):.{1,990}")
LOAD = float(setting("LOAD", "1.088", r"(?=.*[1-9])\d{0,2}(\.\d+)?"))
TIMEOUT = float(setting("RELAY_TIMEOUT", "4", r"(?=.*[1-9])\d*\.?\d+"))
COUNT = r"[1-9]\d*"
NODES, SELECT = int(setting("NODES", "1", COUNT)), int(setting("SELECT", "1", COUNT))
ROUNDS = int(setting("ROUNDS", "10", COUNT))
REPEAT_SECONDS = 0.2


class Window:
    """The W clauses. A sink follows the window only to learn when a round must end (S8)."""

    def __init__(self, n: int) -> None:
        self.limits = [n << 32, 2**64 - 1, 2**53]
        self.prefix: list[int] = []
        self.low = self.high = self.end = 0
        self.move_on()  # W1

    @property
    def single_key(self) -> bool:
        return len(self.prefix) == 2 and self.high - self.low == 1

    def follow(self, outcome: int) -> bool:
        """False if there is no window left."""
        if outcome == 2:
            self.split(self.low, self.high)  # W3
        elif self.high == self.end:
            self.move_on()  # W6
        elif outcome == 0:
            self.split(self.high, self.end)  # W4
        else:
            self.low, self.high = self.high, self.end  # W5
        return self.low < self.high

    def split(self, a: int, b: int) -> None:
        if b - a == 1 and len(self.prefix) < 2:  # W8
            self.prefix.append(a)
            a, b = 0, self.limits[len(self.prefix)]
        self.low, self.high, self.end = a, a + max((b - a) // 2, 1), b

    def move_on(self) -> None:
        while self.prefix and self.high == self.limits[len(self.prefix)]:
            self.high = self.prefix.pop() + 1
        self.low, self.end = self.high, self.limits[len(self.prefix)]
        if not self.prefix:
            self.end = min(self.low + int(LOAD * 2**32 + 0.5), self.end)  # W7
        self.high = self.end


@dataclass(eq=False)
class Process:
    of: int
    names: set[str] = field(default_factory=set)
    member: bool = False
    # Its answer to the open broadcast: the count in its `done`, and the relays that have burst.
    promised: int | None = None
    bursts: set[str] = field(default_factory=set)
    left: bool = False

    @property
    def finished(self) -> bool:
        return self.promised is not None and len(self.bursts) >= self.promised


class Sink:
    def __init__(self, client: Client, inbox: queue.Queue[MQTTMessage]) -> None:
        self.client, self.inbox = client, inbox
        self.processes: dict[str, Process] = {}
        self.tick = 0

    @property
    def members(self) -> set[str]:
        return {name for each in self.processes.values() if each.member for name in each.names}

    def hear(self, message: MQTTMessage, slot: str) -> None:
        """Raises KeyError or ValueError for a message that is malformed, or from a stranger."""
        name, kind = message.topic.split("/")[-2:]
        words = message.payload.decode("ascii").strip().partition("\n")[0].split()
        said = dict(word.split("=", 1) for word in words if "=" in word)  # G5
        sound = re.fullmatch(r"[\w-]{1,32} ([\w-]|%[0-9A-F]{2})+", f"{said['id']} {name}", re.A)
        if message.retain or said["v"] != "1" or not sound:  # G4, G6, G7
            return
        if kind in ("done", "burst") and said["sink"] != ID:  # S6
            return
        current = kind in ("done", "burst") and int(said["tick"]) == self.tick  # S6
        if kind == "done":  # Even a late one shows a newcomer, which is awaited from then on (S2).
            promised = int(said["bursts"])
            process = self.processes.setdefault(said["id"], Process(int(said.get("of", 1))))
            process.promised = promised if current else process.promised
        process = self.processes[said["id"]]
        if kind in ("done", "hello") and len(process.names) < process.of:  # S12
            process.names.add(name)
        elif kind == "burst" and current and slot == "round={round} slot={slot}".format_map(said):
            process.bursts.add(name)  # A duplicate counts once (S5).
        elif kind == "bye":
            process.left = True

    def broadcast(self, *lines: str, slot: str = "", end: bool = False) -> bool:
        """Repeat a broadcast until every process has finished it. False if a member is dropped."""
        self.tick += 1
        header = f"v=1 sink={ID} tick={self.tick} clock=lockstep" + " end=1" * end
        if unnamed := [id for id, each in self.processes.items() if len(each.names) < each.of]:
            header += f" call={','.join(unnamed[:10])}"  # S12
        awaited = list(self.processes.values())
        for process in awaited:
            process.promised, process.bursts = None, set()
        now = repeat_at = time.monotonic()
        deadline = now + (TIMEOUT if awaited else REPEAT_SECONDS)
        while now < deadline:
            if now >= repeat_at:  # S4
                self.client.publish(f"{BASE}/sink/slot", "\n".join([header, *lines]))
                repeat_at = now + REPEAT_SECONDS
            with contextlib.suppress(queue.Empty, KeyError, ValueError):
                self.hear(self.inbox.get(timeout=repeat_at - now), slot)
            if awaited and all(each.finished or each.left for each in awaited):  # S3
                break
            now = time.monotonic()
        if end:  # Relays may leave now, and that is no drop.
            return True
        before = self.members
        for id, process in list(self.processes.items()):
            if process.left or (process in awaited and not process.finished):  # S10
                print("dropped", *sorted(self.processes.pop(id).names), file=sys.stderr)
        return self.members == before

    def roll_call(self, *lines: str) -> None:
        """No round is open, so admit those that finish it and whose names are free (S2, S11)."""
        self.broadcast(*lines)
        for process in self.processes.values():
            if process.finished and len(process.names) == process.of:
                process.member |= process.names.isdisjoint(self.members)

    def wait_for(self, count: int) -> None:
        if len(self.members) < count:
            print(f"waiting for {count} relay(s) under {BASE}", file=sys.stderr)
        while len(self.members) < count:
            self.roll_call()

    def play(self, number: int) -> str | None:
        """The round's result line, or None if the round must be run again (S10)."""
        n = len(self.members)
        window, status = Window(n), ""
        outcomes: list[int] = []
        selected: list[str] = []
        while not status:
            slot = f"round={number} slot={len(outcomes) + 1}"
            pairs = zip(outcomes[::2], [*outcomes[1::2], 0], strict=False)
            digits = "".join(f"{4 * first + second:x}" for first, second in pairs)
            line = f"{slot} outcomes={digits}" if digits else slot
            if not self.broadcast(f"law={LAW} n={n} load={LOAD}", line, slot=slot):
                return None
            heard = [name for p in self.processes.values() if p.member for name in p.bursts]
            outcomes.append(min(len(heard), 2))  # S5
            selected += heard if len(heard) == 1 else []
            if len(selected) == SELECT:  # S8
                status = "ok"
            elif (len(heard) > 1 and window.single_key) or len(digits) > 2_500:  # S8, S33
                status = "aborted"
            elif not window.follow(outcomes[-1]):
                status = "short"
        while len(",".join(selected)) > 3_500:  # S33
            selected.pop()
        return f"result={number} status={status} selected={','.join(selected)}"


def connected(client: Client, *_: object) -> None:
    if isinstance(link := client.socket(), socket.socket):
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe(f"{BASE}/relay/+/+")  # On every connection (G9).


def main() -> None:
    setting("CLOCK", "lockstep", form="lockstep")
    setting("POLICY", "splitting", form="splitting")
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C needs no traceback.
    inbox: queue.Queue[MQTTMessage] = queue.Queue()
    client = Client(CallbackAPIVersion.VERSION2, f"sink-{ID}")  # G10
    client.on_connect = connected
    client.on_connect_fail = lambda *_: print("no broker at", BROKER.netloc, file=sys.stderr)
    client.on_message = lambda _, __, message: inbox.put(message)
    client.reconnect_delay_set(1, 1)
    client.connect_async(BROKER.hostname or "", BROKER.port or 1883)
    client.loop_start()  # Its thread reconnects and pings (G9, G11).

    sink = Sink(client, inbox)
    for number in range(ROUNDS):
        sink.wait_for(1 if number else NODES)
        while not (result := sink.play(number)):
            sink.roll_call()
            sink.wait_for(1)
        sink.roll_call(result)  # S9
        print(result, flush=True)
    sink.broadcast(end=True)  # S17


if __name__ == "__main__":
    main()
