"""Runs the relay under MicroPython on a computer, with its settings in RELAYSPLIT_* variables.

A board needs none of this file: its `main.py` calls `link.serve` with its own sensor.
"""

import os
import sys

import link


def setting(name: str, default: "str | None" = None) -> str:
    value = os.getenv("RELAYSPLIT_" + name) or default
    if value is None:
        print(f"set RELAYSPLIT_{name}", file=sys.stderr)
        sys.exit(2)
    return value


def escape(name: str) -> str:
    """G1. A name of letters, digits, _ and - needs none of this."""
    letters = (chr(byte) for byte in name.encode())
    return "".join(
        c if c < "~" and (c.isalpha() or c.isdigit() or c in "_-") else f"%{ord(c):02X}"
        for c in letters
    )


def metric(line: "dict[str, str]") -> "float | None":
    """The metric file has one line, or else one line for each round in turn."""
    with open(metric_file) as file:
        lines = file.read().split() or ["NA"]
    text = lines[int(line["round"]) % len(lines)]
    return None if text == "NA" else int(text) if text.lstrip("-").isdigit() else float(text)


metric_file = setting("METRIC_FILE")
scheme, _, address = setting("BROKER", "mqtt://127.0.0.1").partition("://")
host, _, port = address.rstrip("/").partition(":")
if scheme != "mqtt" or not host or not (port or "0").isdigit():
    print("RELAYSPLIT_BROKER must be mqtt://HOST[:PORT]", file=sys.stderr)
    sys.exit(2)
link.serve(
    escape(setting("NAME")),
    metric,
    setting("TOPIC_ROOT", "relaysplit") + "/" + escape(setting("RUN", "default")),
    server=host,
    port=int(port or 1883),
    user=setting("USERNAME", "") or None,
    password=setting("PASSWORD", ""),
)
