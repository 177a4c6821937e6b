"""A relay for MicroPython. The sink announces each window's ends, so the relay only compares.

docs/implement/micropython.md shows how to use it, and the comments name clauses of docs/protocol.
"""

import os
import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    Metric = Callable[[dict[str, str]], float | None]

HELLO = "of=1 can=window"
held = ("", 0, 0, "")  # The relay's record: the sink, its tick, the round, and our position.
joined = ""  # The sink that has had a `done` from us, and so may count us as a member.
left: "list[str]" = []  # A sink's id for each time that we left it since we last saw ends.


def position(x: "float | None") -> str:
    """The metric's order (K4) and a fresh draw (R7) in 30 hex digits, or "" to sit out."""
    if x is None or x != x:
        return ""
    if isinstance(x, int):  # The bits of the equal double, which a single float cannot give.
        power = len(bin(abs(x))) - 3
        bits = x and (x < 0) << 63 | ((1022 + power) << 52) + (abs(x) << 52 >> power)
    else:
        bits = struct.unpack(">Q", struct.pack(">d", x + 0.0))[0]
    order = bits if bits >> 63 else (1 << 63) - 1 - bits
    return f"{order:016x}{int.from_bytes(os.urandom(7), 'big') >> 3:014x}"


def answer(broadcast: str, metric: "Metric", send: "Callable[[str, str], None]") -> None:
    global held, joined
    lines = broadcast.split("\n")
    lines = [lines[0]] + [line for line in lines if line.startswith("round=")] + [""]
    head, line = (dict(w.split("=", 1) for w in text.split() if "=" in w) for text in lines[:2])
    sink, tick, number = head["sink"], int(head["tick"]), int(line["round"]) if line else -1
    timed = {"1 lockstep": False, "1 timed": True}[head["v"] + " " + head["clock"]]  # G6, G7
    if "from" in line:
        left.clear()
    elif left.count(sink) >= 8:  # It cannot announce windows, so let it go on without us.
        return
    known = (sink, number) == (held[0], held[2])
    if sink == held[0] and tick < held[1]:
        if not (timed and known and "from" in line):  # It is stale (R10).
            return
    elif line and not known:  # R5, R6
        held = sink, tick, number, position(metric(line))
    elif sink == held[0]:
        held = sink, tick, held[2], held[3]
    windowed = bool(line) and "ask" not in line
    if windowed and "from" not in line:  # The sink has yet to learn that we need the ends (O14).
        if timed and sink == joined:  # It would take our silence for a low metric, so leave it.
            joined = ""
            left.append(sink)
            send("bye", "")
        send("hello", HELLO)
        return
    burst = windowed and held[3] != "" and line["from"] <= held[3] < line["to"]
    if burst:
        send("burst", f"sink={sink} tick={tick} round={number} slot={int(line['slot'])}")
    if not timed:
        joined = sink
        send("done", f"sink={sink} tick={tick} bursts={int(burst)} can=window")
