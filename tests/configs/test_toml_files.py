"""TOML from any editor, and the calibration file."""

from pathlib import Path
from typing import Literal

import numpy as np
import pytest
from msgspec import Struct

from doatrack import InputError, StreamInfo
from doatrack.configs.calibration import calibration_text, load_calibration
from doatrack.configs.toml import load_toml

CALIBRATION = Path(__file__).parents[1] / "samples" / "calibration-v1.toml"


class Bolt(Struct, tag="bolt"):
    pass


class Nut(Struct, tag="nut"):
    pass


class Part(Struct, forbid_unknown_fields=True):
    holder: Bolt | Nut | None = None
    colour: Literal["red", "green"] = "red"


class Thing(Struct, forbid_unknown_fields=True):
    file: str = ""
    window: float = 0.0
    parts: list[Part] = []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_windows_editors_files_load(tmp_path, encoding):
    text = "# größer\r\nversion = 1\r\nwindow = 0.25\r\nfile = 'C:\\temp\\new.wav'\r\n"
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    assert load_toml(tmp_path / "a.toml", Thing) == Thing("C:\\temp\\new.wav", 0.25)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("windw = 1", r"unknown key 'windw'. Did you mean window\?"),
        ("zzz = 1", "The keys are file, parts, window"),
        ("[[parts]]\ncolor = 'red'", r"parts\[0\]: unknown key 'color'. Did you mean colour\?"),
        ("[[parts]]\ncolour = 'gren'", r"Did you mean green\?"),
        ("[[parts]]\nholder.type = 'bolts'", r"Did you mean bolt\?"),
        ("window = 'long'", "window: expected a number, got text"),
        ("window = 0,5", "decimals with a point"),
        ("file = “a.wav”", "straight quotes"),
        ('file = "C:\\Users\\a.wav"', "single quotes"),
        ('file = "C:\\temp\\new.wav"', "single quotes"),
        ('file = "größer.wav"', "Save it as UTF-8"),
        ("version = 2", "Upgrade"),
        pytest.param("a = " + "[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_a_mistake_is_named_with_its_fix(tmp_path, text, cause):
    (tmp_path / "a.toml").write_bytes(text.encode("cp1252" if "ö" in text else "utf-8"))
    with pytest.raises(InputError, match=cause):
        load_toml(tmp_path / "a.toml", Thing)


def test_the_stored_first_calibration_loads_and_is_written_alike():
    calibration = load_calibration(CALIBRATION)
    np.testing.assert_allclose(calibration.gain, [1, 2, 0.5], rtol=1e-3)
    assert calibration.phase_deg.tolist() == [0, -75.5, 120]
    assert calibration.delay_s.tolist() == [0, 0, 2e-6]
    assert calibration_text(calibration, 433.92e6) == CALIBRATION.read_text()


def test_a_calibration_is_held_against_the_carrier(caplog):
    def load(carrier_hz):
        load_calibration(CALIBRATION, StreamInfo(rate_hz=1e6, channels=3, carrier_hz=carrier_hz))

    load(434e6)
    assert not caplog.text
    load(868e6)
    assert "433.92 MHz, not 868 MHz" in caplog.text
    with pytest.raises(InputError, match="no carrier"):
        load(None)
