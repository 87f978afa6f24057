"""The options, in groups. Each is declared once, and becomes a flag and a key of the config.

A command passes its groups to `add_options`, then gets each from `read_options`.
"""

import argparse
import math
import os
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Struct, field, inspect

from doatrack.configs.hertz import FORMS, hertz
from doatrack.tracker.errors import InputError
from doatrack.tracker.settings import Settings
from doatrack.tracker.settings import described as described
from doatrack.tracker.types import Span

CONFIG_VERSION = 1

Group = TypeVar("Group", bound=Struct)
Positive = Annotated[float, Meta(gt=0, le=1e15)]
Channel = Annotated[int, Meta(ge=0, lt=1024)]


class InputOptions(Struct, frozen=True, kw_only=True):
    """The input."""

    source: Annotated[
        str | None,
        described(
            "a file, -, mic, mic:NAME, tcp://HOST:PORT, ipc://PATH, heimdall://HOST, "
            "heimdall2://HOST or sim:SCENE",
            "SOURCE",
        ),
    ] = None
    array: Annotated[
        str | None,
        described("a preset, a file, circle:N:RADIUS, line:N:SPACING, ambix or fuma", "ARRAY"),
    ] = None
    channels: Annotated[
        tuple[Channel, ...] | None,
        described("the input channel of each sensor, counted from 0", "A,B,..."),
    ] = None
    rate_hz: Annotated[
        Positive | None, described("sample rate, where the input does not say it", "HZ")
    ] = field(default=None, name="rate")
    carrier_hz: Annotated[Positive | None, described("centre frequency of IQ input", "HZ")] = field(
        default=None, name="carrier"
    )
    dtype: Annotated[
        str | None, described("type of raw samples, such as int16 or complex64", "TYPE")
    ] = None
    input_channels: Annotated[
        Annotated[int, Meta(ge=1, le=1024)] | None,
        described("number of channels in the input, where it does not say it", "N"),
    ] = None
    format: Annotated[
        str | None, described("format of ZMQ input: doatrack (default) or gnuradio", "FORMAT")
    ] = None
    duration_s: Annotated[Positive | None, described("stop after this much input", "S")] = field(
        default=None, name="duration"
    )
    realtime: Annotated[bool, Meta(description="replay a file at its own pace")] = False
    start: Annotated[
        Annotated[datetime, Meta(tz=True)] | None,
        described("time of the first sample, as 2025-05-17T09:30:00Z; frames carry utc", "TIME"),
    ] = None


class TrackOptions(Settings, frozen=True, kw_only=True):
    """Tracking."""

    pose: Annotated[
        str | None,
        described("the pose over time: x.csv, tcp://HOST:PORT or gpsd://HOST[:PORT]", "POSE"),
    ] = None
    noise: Annotated[str | None, described("a recording of the background alone", "FILE")] = None
    calibration: Annotated[
        str | None, described("per-sensor corrections from doatrack calibrate", "FILE")
    ] = None


class OutputOptions(Struct, frozen=True, kw_only=True):
    """The outputs."""

    out: Annotated[
        list[str],
        described(
            "x.jsonl, x.csv, -, tcp://HOST:PORT, ipc://PATH, odas://HOST:PORT, kraken, terminal, "
            "web or web:PORT; may be repeated",
            "SINK",
        ),
    ] = []
    record: Annotated[
        str | None, described("save the samples too, as x.wav or x.sigmf-meta", "FILE")
    ] = None
    overwrite: Annotated[bool, Meta(description="replace output files that exist")] = False


class LocateOptions(Struct, frozen=True, kw_only=True):
    """Locating."""

    out: Annotated[
        list[str],
        described("x.jsonl, x.csv, x.geojson, -, tcp://HOST:PORT or web; may be repeated", "SINK"),
    ] = []
    planar: Annotated[bool, Meta(description="use azimuths alone, and give no height")] = False
    aim_error_deg: Annotated[
        Annotated[float, Meta(ge=0, le=45)],
        described("the deviation of each array's orientation or heading", "DEG"),
    ] = field(default=0.0, name="aim_error")
    interval_s: Annotated[
        Annotated[float, Meta(ge=0.001, le=3600)], described("time between positions", "S")
    ] = field(default=0.05, name="interval")
    duration_s: Annotated[Positive | None, described("stop after this much input", "S")] = field(
        default=None, name="duration"
    )
    realtime: Annotated[bool, Meta(description="replay files at their own pace")] = False
    overwrite: Annotated[bool, Meta(description="replace output files that exist")] = False


class AudioOptions(Struct, frozen=True, kw_only=True):
    """Separated sound."""

    audio: Annotated[
        list[str],
        described(
            "each track's sound: x.wav, FOLDER/, tcp://HOST:PORT, ipc://PATH, speaker or "
            "speaker:NAME; may be repeated",
            "SINK",
        ),
    ] = []
    audio_channels: Annotated[
        int, Meta(ge=1, le=16, description="slots for the looks and the tracks")
    ] = 4
    look: Annotated[
        list[str | float],
        described("a fixed direction to listen to, in degrees; may be repeated", "AZ[:EL]"),
    ] = []
    speech: Annotated[bool, Meta(description="give each track its probability of speech")] = False
    speech_only: Annotated[bool, Meta(description="report only the tracks that are speech")] = False


SHARED_GROUPS: tuple[type[Struct], ...] = (InputOptions, TrackOptions, OutputOptions, AudioOptions)
"""A command ignores the keys of those that it has no use for, so one config serves them all."""


class _Files(argparse.Action):
    """Several files, as a shell gives them for a pattern, are one source: a name a line."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        names = [namespace.source, *values] if values else []
        if absent := [name for name in names if not os.path.lexists(name)]:
            parser.error(f"several SOURCEs must be files, one for each sensor; {absent[0]} is none")
        namespace.source = "\n".join(names) or namespace.source


class _Option:
    """One field of a group, as the user meets it."""

    def __init__(self, declared: msgspec.structs.FieldInfo) -> None:
        self.key, self.name, self.type = declared.encode_name, declared.name, declared.type
        self.flag = "--" + self.key.replace("_", "-")
        self.in_hertz = declared.name.endswith("_hz")
        self.default, self.required = declared.default, declared.required
        kind = inspect.type_info(declared.type)
        meta = kind if isinstance(kind, inspect.Metadata) else inspect.Metadata(kind)
        self.help: str = (meta.extra_json_schema or {}).get("description", "")
        self.kind = _bare(kind)
        self.is_spans: bool = (meta.extra or {}).get("spans", False)
        self.check: Callable[[Any], object] | None = (meta.extra or {}).get("check")
        self.metavar: str = (meta.extra or {}).get("metavar") or self._metavar()

    def add_to(self, parser: argparse._ActionsContainer, hidden: bool) -> None:
        text = self.help
        if isinstance(self.kind, inspect.LiteralType):
            text += ": " + ", ".join(map(str, self.kind.values))
        if type(self.default) in (int, float, str):
            text += f" (default: {self.default})"
        text = argparse.SUPPRESS if hidden else text.replace("%", "%%")
        if self.key == "source":
            parser.add_argument(self.key, nargs="?", metavar=self.metavar, help=text)
        elif isinstance(self.kind, inspect.BoolType):
            parser.add_argument(self.flag, action=argparse.BooleanOptionalAction, help=text)
        else:
            action = "append" if isinstance(self.kind, inspect.ListType) else "store"
            parser.add_argument(self.flag, action=action, metavar=self.metavar, help=text)

    def value(self, given: object, where: str) -> Any:
        """Takes the text of a flag, or a config's value, which may be such text too."""
        if self.check and isinstance(given, str):
            given = _checked_name(self.check, given, where)
        try:
            number = hertz if self.in_hertz else float
            parsed = _spans(given, number) if self.is_spans else _parse(given, self.kind, number)
            value = msgspec.convert(parsed, self.type)
            parts = value if isinstance(value, tuple) else (value,)
            parts = tuple(x for part in parts for x in (part if type(part) is tuple else (part,)))
            if all(math.isfinite(part) for part in parts if isinstance(part, float)):
                return _with_plain_schemes(self.key, value)
        except (ValueError, OverflowError, msgspec.ValidationError):
            pass
        forms = f" {FORMS}." if self.in_hertz else ""
        if isinstance(self.kind, inspect.ListType) and isinstance(given, list):
            given = " ".join(map(str, given))
        expected = "two numbers, as LO:HI, or a list" if self.is_spans else _expected(self.kind)
        raise InputError(f"{where} is {str(given)[:200]!r}; expected {expected}.{forms}")

    def _metavar(self) -> str:
        names = {inspect.TupleType: "LO:HI", inspect.IntType: "N", inspect.FloatType: "X"}
        return names.get(type(self.kind), "NAME")


def add_options(
    parser: argparse.ArgumentParser, *groups: type[Struct], refused: Sequence[str] = ()
) -> None:
    """The `refused` flags are left out of the help, but read, so that the command can say why."""
    parser.add_argument("--config", metavar="FILE", help="options as TOML; flags win over them")
    parser.set_defaults(option_groups=groups)
    for group in groups:
        title = (group.__doc__ or "").partition("\n")[0].rstrip(".").lower()
        section = parser.add_argument_group(title)
        for option in _options(group):
            option.add_to(section, hidden=option.flag in refused)
        if group is InputOptions:
            more = "with SOURCE, one file for each sensor"
            section.add_argument("files", nargs="*", action=_Files, metavar="FILE", help=more)


def read_options(args: argparse.Namespace, group: type[Group]) -> Group:
    """The group's options: from the flags, else from the config, else their defaults."""
    if not hasattr(args, "config_values"):  # once only, since the file may be a pipe
        args.config_values = _load_config(args.config, args.option_groups) if args.config else {}
    values = {}
    for option in _options(group):
        if (given := getattr(args, option.key, None)) is not None:
            values[option.key] = option.value(given, option.flag)
        elif (given := args.config_values.get(option.key)) is not None:
            values[option.key] = option.value(given, f"{option.key} in {args.config}")
        elif option.required:
            raise InputError(f"{option.flag} is needed: {option.help}.")
    return msgspec.convert(values, group)


def options_by_name(given: Mapping[str, object], *groups: type[Struct]) -> list[Any]:
    """Each group, from Python's keywords: a flag's name, or that with its unit."""
    from doatrack.configs.text import quoted, suggestion

    known = {name: o for g in groups for o in _options(g) for name in (o.key, o.name)}
    values = {}
    for name, value in given.items():
        if name not in known or name == "source":
            raise InputError(f"there is no option {quoted(name)}.{suggestion(name, known)}")
        if known[name].key in values:
            raise InputError(f"the option {known[name].key} is given twice.")
        if value is not None:
            plain = msgspec.to_builtins(value, enc_hook=_plain)
            values[known[name].key] = known[name].value(_lists(plain), name)
    return [
        msgspec.convert({o.key: values[o.key] for o in _options(g) if o.key in values}, g)
        for g in groups
    ]


def _plain(value: Any) -> object:
    """NumPy's numbers and arrays as Python's, and a path as text. Other types are refused."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else {"type": type(value).__name__}


def _lists(value: object) -> object:
    return [_lists(item) for item in value] if isinstance(value, tuple | list) else value


def _options(group: type[Struct]) -> list[_Option]:
    return [_Option(declared) for declared in msgspec.structs.fields(group)]


def _load_config(path: str, groups: tuple[type[Struct], ...]) -> dict[str, Any]:
    from doatrack.configs.text import quoted, suggestion
    from doatrack.configs.toml import read_toml

    known = sorted({o.key for group in (*SHARED_GROUPS, *groups) for o in _options(group)})
    values = {}
    for written, value in read_toml(path, version=CONFIG_VERSION).items():
        key = written.replace("-", "_")
        if key not in known:
            hint = suggestion(key, known) or " The keys are the flags' names, with no [tables]."
            raise InputError(f"{path}: unknown key {quoted(written)}.{hint}")
        if key in values:
            raise InputError(f"{path} sets {key} twice.")
        values[key] = value
    return values


def _bare(kind: inspect.Type) -> inspect.Type:
    """The type without its description and its None."""
    if isinstance(kind, inspect.Metadata):
        return _bare(kind.type)
    if isinstance(kind, inspect.UnionType):
        return _bare(next(t for t in kind.types if not isinstance(t, inspect.NoneType)))
    return kind


def _parse(given: object, kind: inspect.Type, number: Callable[[str], float]) -> object:
    """Text as a value of this kind, also where it is an item of a config's list."""
    if isinstance(kind, inspect.TupleType):
        parts = given.split(":") if isinstance(given, str) else given
        if isinstance(parts, list):
            return [_parse(*pair, number) for pair in zip(parts, kind.item_types, strict=True)]
    if isinstance(kind, inspect.ListType) and isinstance(given, str | list):
        items = [given] if isinstance(given, str) else given
        return [_parse(item, kind.item_type, number) for item in items]
    if not isinstance(given, str):
        return given
    if isinstance(kind, inspect.VarTupleType):
        return [_parse(part, kind.item_type, number) for part in given.split(",")]
    parsers: dict[type, Callable[[str], object]] = {
        inspect.IntType: int,
        inspect.FloatType: number,
        inspect.DateTimeType: datetime.fromisoformat,
        inspect.LiteralType: str.lower,
    }
    return parsers.get(type(_bare(kind)), str)(given)


def _spans(given: object, number: Callable[[str], float]) -> object:
    """One span, or several: between commas, or as the items of a config's list."""
    span, items = inspect.type_info(Span), given.split(",") if isinstance(given, str) else given
    if not isinstance(items, list) or not items:
        raise ValueError
    if not all(isinstance(item, list) or ":" in str(item) for item in items):
        return _parse(given, span, number)
    spans = [_parse(item, span, number) for item in items]
    return spans if len(spans) > 1 else spans[0]


def _checked_name(check: Callable[[Any], object], name: str, where: str) -> str:
    """The name as it is if that is known, and else in lower case, unless it is an import path."""
    try:
        check(name)
    except InputError as error:
        if name != name.lower() and ":" not in name:
            return _checked_name(check, name.lower(), where)
        raise InputError(f"{where}: {error}") from None
    return name


def _with_plain_schemes(key: str, value: Any) -> Any:
    """`MIC:usb` as `mic:usb`, and `Web` as `web`."""
    if key not in ("source", "out"):
        return value
    from doatrack.runtime.plugins import SINKS, SOURCES, plain_scheme

    if key == "source":
        return plain_scheme(value, SOURCES)
    return [plain_scheme(spec, SINKS) for spec in value] if isinstance(value, list) else value


def _expected(kind: inspect.Type) -> str:
    if isinstance(kind, inspect.IntType | inspect.FloatType):
        limits = {"above": kind.gt, "at least": kind.ge, "below": kind.lt, "at most": kind.le}
        said = " and ".join(f"{word} {at:g}" for word, at in limits.items() if at is not None)
        number = "a whole number" if isinstance(kind, inspect.IntType) else "a number"
        return f"{number} that is {said}" if said else number
    if isinstance(kind, inspect.LiteralType):
        return "one of " + ", ".join(map(str, kind.values))
    if isinstance(kind, inspect.VarTupleType):
        if kind.min_length:
            count = " or ".join(map(str, sorted({kind.min_length, kind.max_length or 0})))
            return f"{count} numbers between commas"
        return f"values between commas, each {_expected(kind.item_type)}"
    if isinstance(kind, inspect.ListType):
        return _expected(kind.item_type)
    wanted: dict[type, str] = {
        inspect.BoolType: "true or false",
        inspect.TupleType: "two numbers, as LO:HI",
        inspect.DateTimeType: "a time with its zone, such as 2025-05-17T09:30:00Z",
    }
    return wanted.get(type(kind), "text")
