"""The settings of a grid: run options, the parts of `network`, `radio` and `channel`, and the
engine.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from typing import Any

from ...channels.fading.model import READERS as FADING_READERS
from ...protocol.errors import BadInput
from ...protocol.network import Network
from ...protocol.radio import Radio
from ...protocol.values import listed, named_numbers, one_of, unknown
from ..options import OPTIONS
from .layout import ENGINES

EACH = "each"
COMPOUND: dict[str, type] = {"network": Network, "radio": Radio}
PARTS = {
    f"{option}_{part.name}": (option, part.name)
    for option, kind in COMPOUND.items()
    for part in fields(kind)
}
CHANNEL_PARTS = {f"channel_{part}": part for part in FADING_READERS}
_READERS = {name: option.metadata["read"] for name, option in OPTIONS.items()}
_READERS |= {name: FADING_READERS[part] for name, part in CHANNEL_PARTS.items()}
SETTINGS = ("engine", *_READERS, *PARTS)


def canonical(name: str) -> str:
    return name.replace("-", "_").replace(".", "_")


def read_settings(table: Mapping[str, Any], others: Iterable[str]) -> dict[str, Any]:
    """Checked values, where a list is an axis. The keys in `others` are not settings."""
    settings: dict[str, Any] = {}
    for given, value in _flattened(table):
        if given in others:
            continue
        name = canonical(given)
        if name not in SETTINGS:
            raise unknown("key", given, [*map(_as_written, SETTINGS), *others])
        if name in settings:
            raise BadInput(f"{given} is given twice")
        try:
            settings[name] = _read_all(name, value)
        except BadInput as error:
            raise BadInput(f"{given}: {error}") from None
    return settings


def _as_written(name: str) -> str:
    return name.replace("_", ".", 1) if name in PARTS or name in CHANNEL_PARTS else name


def _flattened(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if name in (*COMPOUND, "channel") and isinstance(value, dict):
            yield from ((f"{name}.{part}", number) for part, number in value.items())
        else:
            yield name, value


def _read_all(name: str, value: Any) -> Any:
    if not isinstance(value, list):
        return _read(name, value)
    if _READERS.get(name) is listed and not any(isinstance(item, list) for item in value):
        return _read(name, value)  # The option is itself a list, so its axis is a list of lists.
    if not value:
        raise BadInput("the list is empty")
    return list(dict.fromkeys(_read(name, item) for item in value))


def _read(name: str, value: Any) -> Any:
    if isinstance(value, dict | list) and name not in COMPOUND and _READERS.get(name) is not listed:
        raise BadInput(f"give one value or a list of values, not {value!r}")
    if name == "engine":
        return one_of(*ENGINES)(value)
    if name == "seed" and value == EACH:
        return value
    if name in PARTS:
        option, part = PARTS[name]
        if "," in str(value):
            raise BadInput(f"{value!r} is not one number; a list is written [0.1, 0.2]")
        return getattr(named_numbers(COMPOUND[option], f"{part}={value}"), part)
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)  # TOML reads 1e5 as a float.
    checked = _READERS[name](value)
    return ",".join(checked) if isinstance(checked, tuple) else checked
