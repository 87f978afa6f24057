"""The docs' tables of commands, options and keys, against their declarations."""

import argparse
import importlib
import inspect
import operator
import re
import tomllib
from typing import get_args

import pytest
from msgspec import structs

import doatrack
from doatrack import InputError, Settings
from doatrack.cli import COMMANDS
from doatrack.configs.arrays.native import ArrayFile
from doatrack.configs.scenes import scene_names
from doatrack.runtime.options import _options
from doatrack.sinks import odas, places
from doatrack.sources.files.raw import ENCODINGS
from doatrack.sources.simulator.scene import SCENE_VERSION, Emitter, Scene
from doatrack.sources.simulator.stations import Station
from doatrack.tracker.array.pose import KEYS
from doatrack.tracker.registry import ESTIMATORS, TRACKERS
from doatrack.tracker.tuning import IQ, SOUND
from doatrack.transport.network import Endpoint
from support import manual
from support.manual import code, table

OF_OTHER_PROGRAMS = {"--iq"}
"""Flags that a page names apart from their program."""


def parser_of(command):
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"doatrack.cli.commands.{command}").configure(parser)
    return parser


def declared(command):
    """Each flag's action."""
    return {a.option_strings[0]: a for a in parser_of(command)._actions if a.option_strings}


def fields(command):
    """Each flag's field, where it has one."""
    groups = parser_of(command).get_default("option_groups") or ()
    return {option.flag: option for group in groups for option in _options(group)}


def listed(command):
    """Each flag's row in cli.md, with its `placeholder`."""
    (row,) = [r for r in table("cli", "Command") if code(r["Command"])[0].split()[0] == command]
    groups, _, without = row["Groups of [options](#options)"].partition(" without ")
    found = {}
    for heading, rows in manual.tables("cli"):
        group = heading.lower()
        for row in rows if "Option" in rows[0] else ():
            group = row.get("Group") or group
            for option in code(row["Option"]) if group in groups.split(", ") else ():
                flag, _, placeholder = option.partition(" ")
                found[flag] = row | {"placeholder": placeholder or None}
    return {flag: row for flag, row in found.items() if flag not in code(without)}


def default_of(action, field):
    """As a table is to give it. One that depends on other things is in the words of the help."""
    if field and field.required:
        return "required"
    if field and type(field.default) in (int, float):
        return f"{field.default:g}"
    if said := re.search(r"(?:by default,?|default:) ([^;)]*)|(\w+) \(default\)", action.help):
        return said[1] or said[2]
    return "off" if action.nargs == 0 else ""


def test_every_command_is_listed():
    assert sorted(code(r["Command"])[0].split()[0] for r in table("cli", "Command")) == sorted(
        COMMANDS
    )
    (without,) = re.findall(r"Every command takes it but (.*)", manual.PAGES["cli"])
    assert set(code(without)) == {c for c in COMMANDS if "--config" not in declared(c)}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_commands_options_are_listed_with_their_defaults(command):
    flags = {flag: action for flag, action in declared(command).items() if flag != "--config"}
    assert {flag: row["Default"].replace("`", "") for flag, row in listed(command).items()} == {
        flag: default_of(action, fields(command).get(flag)) for flag, action in flags.items()
    }


@pytest.mark.parametrize(
    "flag",
    sorted({flag for command in COMMANDS for flag in declared(command)} - {"--config"}),
)
def test_every_table_gives_a_flag_its_declared_placeholder(flag):
    actions = {c: declared(c)[flag] for c in COMMANDS if flag in declared(c)}
    assert {c: listed(c)[flag]["placeholder"] for c in actions} == {
        c: action.metavar for c, action in actions.items()
    }
    for page in manual.PAGES.keys() - {"cli"}:
        rows = [row for _, rows in manual.tables(page) for row in rows]
        for option in code(*(row.get("Option", "") for row in rows)):
            if given := re.fullmatch(rf"{flag}[ =]([A-Z].*)", option):
                assert any(given[1] in (a.metavar, *a.help.split()) for a in actions.values()), page


def test_the_stated_ranges_are_the_declared_ones():
    stated, limits = {}, {}
    for command in COMMANDS:
        for flag, row in listed(command).items():
            if ends := re.search(r"\(([\d.]+) to ([\d.]+)\)", row["Meaning"]):
                kind = fields(command)[flag].kind
                stated[command, flag] = float(ends[1]), float(ends[2])
                limits[command, flag] = kind.ge, kind.le
    assert stated == limits != {}


def test_the_defaults_that_the_help_puts_in_words_are_the_real_ones():
    run, summary = listed("run"), listed("summary")
    assert run["--window"]["Default"] == f"{SOUND.window_s:g}, or {IQ.window_s:g} for IQ"
    assert run["--speed"]["Meaning"].endswith(f" {SOUND.speed_m_s:g}")
    assert float(summary["--within"]["Default"]) == places.WITHIN_DEG
    assert float(summary["--pause"]["Default"]) == places.PAUSE_S


@pytest.mark.parametrize("page", manual.PAGES)
def test_a_page_names_no_flag_or_command_that_is_not_declared(page):
    every = {f for c in COMMANDS for a in declared(c).values() for f in a.option_strings}
    for span in manual.spans(page):
        known = every | OF_OTHER_PROGRAMS if span.startswith("--") else None
        if command := re.match(r"doatrack ([a-z]+)", span):
            known = {f for action in declared(command[1]).values() for f in action.option_strings}
        if known is not None:
            assert set(re.findall(r"(?<!\S)--[a-z-]+", span)) <= known | {"--help"}, span


def test_the_choices_of_a_name_are_all_listed():
    for flag, registry in ("--estimator", ESTIMATORS), ("--tracker", TRACKERS):
        row = listed("run")[flag]
        assert code(row["Default"], row["Meaning"]) == list(registry.built_in)
    column = "`--estimator`"
    assert code(*(r[column] for r in table("narrowband", column))) == list(ESTIMATORS.built_in)
    (types,) = re.findall(r"`--dtype` is one of (.*?)\. ", manual.PAGES["recordings"], re.DOTALL)
    assert code(types) == list(ENCODINGS)
    scenes = code(*(row["Built-in scene"] for row in table("simulator", "Built-in scene")))
    assert sorted(scenes) == scene_names()
    (keys,) = re.findall(r"`--pose` takes the keys (.*?), of which", manual.PAGES["world"], re.S)
    assert code(keys) == ["t", *KEYS]


@pytest.mark.parametrize(
    ("column", "unnamed"), [("SOURCE", {"file", "stdin"}), ("SINK", set())], ids=["in", "out"]
)
def test_every_scheme_is_listed(column, unnamed):
    project = tomllib.loads((manual.ROOT / "pyproject.toml").read_text())["project"]
    forms = code(*(row[column] for row in table("cli", column)))
    schemes = {form.partition(":")[0] for form in forms if not re.match(r"x\.|-", form)}
    assert schemes == project["entry-points"][f"doatrack.{column.lower()}s"].keys() - unnamed


def test_the_options_of_addresses_are_listed():
    (cells,) = re.findall(r"\| \| \|\n.*\n((?:\|.*\n)+)", manual.PAGES["cli"])
    known = set()
    for output in False, True:
        with pytest.raises(InputError, match="known: ") as refusal:
            Endpoint("tcp://:1,wrong", output=output)
        known |= set(str(refusal.value).partition("known: ")[2].rstrip(".").split(", "))
    assert set(code(*(line.split("|")[1] for line in cells.splitlines()))) == known
    rows = table("protocols", "Default port")
    assert {row["Option"]: int(row["Default port"]) for row in rows} == {
        f"`{name}[=PORT]`": port for name, port in odas.PORTS.items()
    }


def keys_of(kind):
    return {field.encode_name: field.default for field in structs.fields(kind)}


def defaults_in(rows):
    """Each key's default as a value, or None where the table has none or words."""
    found = {}
    for row in rows:
        keys, cell = code(row["Key"]), row["Default"].replace("−", "-")
        cells = cell.split(", ") if len(keys) > 1 and cell else [cell] * len(keys)
        for key, text in zip(keys, cells, strict=True):
            if re.match(r"`?[-\d\[]", text):
                found[key] = tomllib.loads(f"x = {text.strip('`')}")["x"]
            else:
                found[key] = next(iter(code(text)), None)
    return found


@pytest.mark.parametrize(("index", "kind"), [(0, Scene), (1, Emitter)])
def test_a_scenes_keys_are_listed_with_their_defaults(index, kind):
    expected = {key: plain(default) for key, default in keys_of(kind).items()}
    if kind is Scene:
        del expected["emitter"], expected["station"]  # they have tables of their own
        expected["version"] = SCENE_VERSION
    assert defaults_in(table("simulator", "Key", index)) == expected


def plain(default):
    """With lists for tuples, and None for what is empty."""
    if default in ("", ()):
        return None
    return [plain(item) for item in default] if isinstance(default, tuple) else default


def test_the_keys_of_signals_stations_and_arrays_are_listed():
    (emitters,) = [f.type for f in structs.fields(Scene) if f.name == "emitters"]
    signals = get_args(get_args(get_args(emitters)[0])[0])
    assert {r["`signal`"]: r["Its keys"] for r in table("simulator", "Its keys")} == {
        f"`{kind.__struct_config__.tag}`": ", ".join(
            f"`{key}` ({default:g})" if type(default) in (int, float) else f"`{key}`"
            for key, default in keys_of(kind).items()
            if key not in keys_of(Emitter)
        )
        for kind in signals
    }
    assert set(code(*(r["Key"] for r in table("simulator", "Key", 2)))) == keys_of(Station).keys()
    samples = [text for page in ("arrays", "bodies") for _, text in manual.blocks(page)]
    samples = [text for text in samples if "positions =" in text]
    written = {key for text in samples for key in [*tomllib.loads(text), *code(text)]}
    assert written == {"version", *keys_of(ArrayFile)}


def test_pythons_tables_have_every_name_and_only_real_parameters():
    rows = [row for _, rows in manual.tables("python") for row in rows]
    (settings,) = [row[""] for row in rows if row.get("Name") == "`Settings(…)`"]
    assert code(settings.partition(". Ranges")[0]) == list(Settings.__struct_fields__)
    words = set(re.findall(r"\w+", " ".join(manual.spans("python"))))
    assert set(doatrack.__all__) - words == set()
    calls = [(doatrack, call) for call in code(*(row.get("Name", "") for row in rows))]
    functions = code(*(row["Function"] for row in table("narrowband", "Function")))
    for module, call in calls + [(doatrack.narrowband, call) for call in functions]:
        name, _, inside = call.partition("(")
        if written := re.findall(r"(\w+)(?:=\w+)?", inside):
            real = inspect.signature(operator.attrgetter(name)(module)).parameters
            assert [p for p in real if p in written] == written, call
