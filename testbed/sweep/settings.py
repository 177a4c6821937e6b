"""The settings of a grid: run options, the parts of `network`, `radio` and `channel`, and the
engine.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, fields
from functools import partial
from typing import Any, NamedTuple

from ...channels.fading import model as fading
from ...protocol.errors import BadInput
from ...protocol.network import Network
from ...protocol.radio import Radio
from ...protocol.values import Reader, as_text, listed, named_numbers, one_of, unknown
from ..options import OPTIONS
from .layout import ENGINES


class Compound(NamedTuple):
    """An option whose parts can be set one by one. Its text is None where it is not given."""

    readers: Mapping[str, Reader]
    split: Callable[[str | None], dict[str, Any]]
    join: Callable[[dict[str, Any]], str | None]


def _numbers(kind: type[Any]) -> Compound:
    def read(part: str, value: object) -> Any:
        if "," in str(value):
            raise BadInput(f"{value!r} is not one number; a list is written [0.1, 0.2]")
        return getattr(named_numbers(kind, f"{part}={value}"), part)

    return Compound(
        {part.name: partial(read, part.name) for part in fields(kind)},
        lambda text: asdict(named_numbers(kind, text)),
        lambda parts: as_text({part: n for part, n in parts.items() if n}) or None,
    )


EACH = "each"
COMPOUND = {
    "network": _numbers(Network),
    "radio": _numbers(Radio),
    "channel": Compound(fading.READERS, fading.split, fading.join),
}
PARTS = {f"{o}_{part}": (o, part) for o, compound in COMPOUND.items() for part in compound.readers}
_READERS = {name: option.metadata["read"] for name, option in OPTIONS.items()}
_READERS |= {name: COMPOUND[option].readers[part] for name, (option, part) in PARTS.items()}
SETTINGS = ("engine", *_READERS)


def split_parts(options: Mapping[str, Any]) -> dict[str, Any]:
    """The value of every part, by its name as a setting."""
    split = {option: compound.split(options.get(option)) for option, compound in COMPOUND.items()}
    return {name: split[option].get(part) for name, (option, part) in PARTS.items()}


def join_parts(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings with each part written into its option, over what the option itself says."""
    split = {option: compound.split(settings.get(option)) for option, compound in COMPOUND.items()}
    for name, (option, part) in PARTS.items():
        if name in settings:
            split[option][part] = settings[name]
    joined = {option: COMPOUND[option].join(parts) for option, parts in split.items()}
    return {name: value for name, value in settings.items() if name not in PARTS} | joined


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
    return name.replace("_", ".", 1) if name in PARTS else name


def _flattened(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if name in COMPOUND and isinstance(value, dict):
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
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)  # TOML reads 1e5 as a float.
    checked = _READERS[name](value)
    return ",".join(checked) if isinstance(checked, tuple) else checked
