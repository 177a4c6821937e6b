"""Patterns that recognise a column by its header, as a time, an index, a relay's name and so on."""

import re

Pattern = re.Pattern[str]

_UNIT = r"(?: (?:s|sec|secs|seconds|ms|us|ns|utc|local|db|dbm))?"
_SERIAL = r"(?: ?(?:id|no|nr|num|number|index|idx|name|mac|addr|address))?"

TIME = re.compile(
    r"(?:(?:unix|epoch|elapsed|local|utc|gps) ?)?"
    r"(?:time|time ?stamp|date|date ?time|epoch|elapsed|seconds|millis"
    rf"|zeit|uhrzeit|zeitstempel|datum|temps|heure|fecha|hora|tiempo){_UNIT}"
)
SHORT_TIME = re.compile(rf"(?:t|ts){_UNIT}")
ROUND = re.compile(rf"(?:round|scan|sample|step|trial|frame|slot|iteration|seq|sequence){_SERIAL}")
SCOPE = re.compile(rf"(?:sink|session|run){_SERIAL}")
INDEX = re.compile(r"|index|idx|row|unnamed \d+")
SHORT_INDEX = re.compile(r"id|no|nr|n|i|k|x")
RELAY = re.compile(
    r"(?:relay|node|sensor|device|receiver|rx|station|gateway|anchor|mote|ap|bssid|mac|name)"
    + _SERIAL
)
VALUE = re.compile(
    rf"(?:value|metric|rssi?|rsrp|snr|sinr|lqi|gain|signal|level|power|battery|dbm){_UNIT}"
)


def says(pattern: Pattern, header: str) -> bool:
    """Whether the header matches, whatever its case and punctuation: `Time (s)` is `time s`."""
    return bool(pattern.fullmatch(" ".join(re.findall(r"[^\W_]+", header.casefold()))))


def names_a_key(header: str) -> bool:
    """Whether the header could be that of a time, a round or an index."""
    return any(says(pattern, header) for pattern in (TIME, SHORT_TIME, ROUND, INDEX, SHORT_INDEX))
