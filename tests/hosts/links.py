"""Run experiments/links.toml over several kinds of link, for the table of docs/deploy/clocks.md.

As root: PYTHONPATH=tests python -P -m hosts.links FOLDER [LINK ...]. It resumes if it is stopped.
"""

import sys
from pathlib import Path

from support import ROOT

from relaysplit.testbed.sweep import read_rows

from .network import RELAYSPLIT, network

# The delay each way in milliseconds, and the percentage of packets lost each way.
LINKS = {
    "clean": (0, 0),
    "20ms": (20, 0),
    "100ms": (100, 0),
    "20ms-1%": (20, 1),
    "20ms-5%": (20, 5),
}
BROKER = "mqtt://h0:1883"


def measure(folder, delay, loss):
    """The broker and the laptop have clean links, and three hosts have four relays each."""
    with network(5, folder) as (hub, laptop, *sites):
        text = (ROOT / "experiments" / "links.toml").read_text()
        (folder / "links.toml").write_text(text.replace("mqtt://127.0.0.1:1883", BROKER))
        hub.start("broker", RELAYSPLIT, "broker", "--host", "0.0.0.0")
        for site in sites:
            site.delay(delay)
            site.loss(loss)
            standing = "--stay", "--managed", "--count", 4, "--ids", "relay", "--name", site.name
            site.start("node", RELAYSPLIT, "node", "--broker", BROKER, *standing)
        words = "sweep", folder / "links.toml", "--out", folder / "links.db"
        laptop.run(RELAYSPLIT, *words, timeout=1_800)
    return read_rows(folder / "links.db")


def main(folder, *chosen):
    for link in chosen or LINKS:
        print(f"{link}\n{'':20}ms a selection  messages  suspect  wrong  unmarked")
        for row in measure(Path(folder).resolve() / link, *LINKS[link]):
            assert row["audited_rounds"] == row["rounds"], row["warnings"]
            print(
                f"{row['clock']:9} {row['policy']:9} {1e3 / row['rounds_per_second']:14,.0f}"
                f"{row['mean_relay_messages']:10.1f}{row['suspect_rounds']:9}"
                f"{row['wrong_rounds']:7}{row['unmarked_wrong_rounds']:10}",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
