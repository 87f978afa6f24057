"""The page in Chromium, against a running process."""

import math
import re
import subprocess
from contextlib import ExitStack
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from doatrack import load_array
from doatrack.sources.simulator import Noise, Scene, Simulator
from support import bearings, radio, rooms
from support.browser import browser, page  # noqa: F401
from support.live import DEADLINE_S, Doatrack, until

ARRAY = "circle:6:0.06"
RAW = ("-", "--rate", "16000", "--dtype", "float32", "--input-channels", "6")


@pytest.fixture
def start():
    """Starts doatrack with a page. Piped samples begin at once, since it waits for the first."""

    def start(*arguments, port=0, first=None):
        process = Doatrack(*arguments, "--out", f"web:{port}", stdin=subprocess.PIPE)
        stack.enter_context(process)
        quiet = Simulator(Scene(duration_s=0.1), load_array(ARRAY)).samples()
        process.stdin.write((quiet if first is None else first).tobytes())
        process.stdin.flush()
        process.url = process.until(lambda: re.search(r"(http://\S+)\n", process.said()))[1]
        return process

    with ExitStack() as stack:
        yield start


def sound(azimuth_deg, **more):
    emitter = Noise(azimuth_deg=azimuth_deg, elevation_deg=30, on_s=((0.5, math.inf),), **more)
    return Simulator(Scene(emitters=(emitter,), duration_s=4), load_array(ARRAY)).samples()


def play(process, page, samples):
    """Send samples once the page is connected, and wait for the end of the run."""
    expect(page.locator("#state")).to_have_text(re.compile("starting|running"))
    process.communicate(samples.tobytes(), timeout=DEADLINE_S)
    assert process.returncode == 0
    expect(page.locator("#state")).to_have_text("ended")


def box_of(locator):
    """A redraw may replace the element between finding and measuring it."""
    return next(box for _ in range(50) if (box := locator.first.bounding_box()))


def centre(locator):
    box = box_of(locator)
    return complex(box["x"] + box["width"] / 2, -box["y"] - box["height"] / 2)


def listed_azimuth(page):
    return float(page.locator("#tracks td").nth(1).inner_text().partition("°")[0])


def test_a_source_is_listed_and_drawn_where_it_is(start, page):
    process = start("run", *RAW, "--array", ARRAY)
    page.goto(process.url)
    play(process, page, sound(120))
    assert listed_azimuth(page) == pytest.approx(120, abs=3)
    expect(page.locator("#time")).to_have_text("4.1 s")

    rim = page.locator("#polar circle.rim")
    origin, radius = centre(rim), box_of(rim)["width"] / 2
    marker = centre(page.locator("#polar .head")) - origin
    assert np.angle(marker, deg=True) == pytest.approx(120, abs=3)
    assert abs(marker) / radius == pytest.approx(2 / 3, abs=0.1)
    assert np.angle(centre(page.locator("#polar .band")) - origin, deg=True) == pytest.approx(
        120, abs=4
    )
    assert page.locator("#polar .trail").count() > 5
    expect(page.locator("#band")).to_be_hidden()
    sensors = [centre(sensor) - origin for sensor in page.locator(".sensor circle").all()]
    turned = np.array(sensors) * np.exp(-1j * np.radians([0, 60, 120, 180, 240, 300]))
    assert np.angle(turned, deg=True) == pytest.approx(0, abs=1)
    outline = re.findall(r"[ML](\S+) ([-\d.]+)", page.locator(".outline").get_attribute("d"))
    peak = max((complex(float(x), -float(y)) for x, y in outline), key=abs)
    assert np.angle(peak, deg=True) == pytest.approx(120, abs=10)

    low, high = (centre(page.locator(f"#timeline text:text-is('{a}°')")).imag for a in (0, 360))
    height = centre(page.locator("#timeline .trail")).imag
    assert 360 * (height - low) / (high - low) == pytest.approx(120, abs=6)


def test_the_waterfall_marks_each_track_at_its_signal(start, page):
    rng = np.random.default_rng(0)
    x = radio.received(
        rng, (radio.flat(rng, -60e3, 20e3, 30, 3), 70), (radio.carrier(90e3, 20, 3), 70)
    )
    flags = f"--rate {radio.RATE_HZ} --carrier {radio.CARRIER_HZ} --dtype complex64 --realtime"
    process = start("run", "-", *flags.split(), "--array", "circle:5:0.3", first=x[:9].astype("c8"))
    page.goto(process.url)
    play(process, page, x.astype("c8"))
    listed = [
        float(row.locator("td.iq").first.inner_text()[:8])
        for row in page.locator("#tracks tr").all()
    ]
    assert listed == pytest.approx([299.7325, 299.8825], abs=0.001)
    box = box_of(page.locator("#waterfall"))
    marks = [
        (centre(page.locator(f".mark[data-id='{k}'] text")).real - box["x"]) / box["width"]
        for k in (1, 2)
    ]
    assert marks == pytest.approx([0.25, 0.875], abs=0.01)
    row = page.evaluate(
        """[...waterfall.getContext("2d")
            .getImageData(0, 0.1 * waterfall.height, waterfall.width, 1).data]"""
    )[::4]
    reds = [row[int(share * len(row))] for share in (0.25, 0.875, 0.6)]
    assert reds[0] > reds[1] > 2 * reds[2] > 0


def test_a_line_shows_the_mirror_image_of_its_track(start, page):
    emitter = Noise(azimuth_deg=310, on_s=((0.5, math.inf),))
    samples = Simulator(
        Scene(emitters=(emitter,), duration_s=3), load_array("line:6:0.02")
    ).samples()
    process = start("run", *RAW, "--array", "line:6:0.02")
    page.goto(process.url)
    play(process, page, samples)
    assert listed_azimuth(page) == pytest.approx(50, abs=3)
    assert float(page.locator("#tracks .aliases").inner_text()[3:-1]) == pytest.approx(310, abs=3)
    alias = centre(page.locator("#polar .alias circle")) - centre(page.locator("#polar circle.rim"))
    assert np.angle(alias, deg=True) == pytest.approx(-50, abs=3)
    expect(page.locator("#key-alias")).to_be_visible()


def test_a_page_without_tracks_says_why(start, page):
    process = start("run", *RAW, "--array", ARRAY, "--sector", "0:90")
    page.goto(process.url)
    play(process, page, sound(200))
    expect(page.locator("#empty")).to_contain_text("is left out by --sector")


def test_levels_and_health_show_a_dead_channel_and_lost_samples(start, page):
    samples = sound(200, level_db=-20)
    samples[:, 2], samples[16_000:17_234] = 0, np.nan
    # A level is a mean since the last status, which in a quick replay may be all of the sound.
    process = start("run", *RAW, "--array", ARRAY, first=samples[8000:9600])
    page.goto(process.url)
    play(process, page, samples[9600:])
    levels = page.locator("#levels .value").all_inner_texts()
    assert levels.pop(2) == "–"
    assert [float(level) for level in levels] == pytest.approx([-20] * 5, abs=1)
    expect(page.locator("#levels li.bad")).to_have_count(1)
    expect(page.locator("#lost.bad")).to_have_text("1,234")
    expect(page.locator("#load")).to_have_text(re.compile(r"\d+\.\d%"))


def test_sensors_are_numbered_by_input_channel_as_in_the_warnings(start, page):
    samples = sound(200, level_db=-20)
    samples[:, 3] = 0
    process = start("run", *RAW, "--array", "respeaker-usb-v2")
    page.goto(process.url)
    play(process, page, samples)
    assert page.locator(".sensor text").all_text_contents() == ["1", "2", "3", "4"]
    origin = centre(page.locator("#polar circle.rim"))
    third = centre(page.locator(".sensor:has(text:text-is('3')) circle")) - origin
    assert np.angle(third, deg=True) == pytest.approx(0, abs=1)  # as the quick start says
    expect(page.locator("#levels li.bad span:last-child")).to_have_text("3")
    assert "channel 3 " in process.said()


def test_the_page_finds_a_restarted_process_and_forgets_the_old_run(start, page):
    first = start("run", "sim:talker", "--realtime")
    page.goto(first.url)
    expect(page.locator("#source")).to_have_text("sim:talker")
    page.wait_for_load_state("networkidle")  # or the kill may cut off the icon
    first.kill()
    first.wait()
    expect(page.locator("#state")).to_have_text("reconnecting")
    second = start("run", *RAW, "--array", ARRAY, port=urlsplit(first.url).port)
    expect(page.locator("#source")).to_have_text("standard input")
    expect(page.locator("#timeline .track")).to_have_count(0)
    play(second, page, sound(300))
    assert listed_azimuth(page) == pytest.approx(300, abs=3)


def test_the_demo_shows_its_truth_and_fits_a_phone_with_names_that_stay_text(start, page, tmp_path):
    name = "<b id=made>a name that is far too long for a narrow screen to show whole"
    scene = tmp_path / f"{name}.toml"
    scene.write_text('duration_s = inf\n[[emitter]]\nsignal = "voice"\nazimuth_deg = 90\n')
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(start("demo", str(scene), "--array", "circle:32:0.1").url)
    expect(page.locator("#source")).to_contain_text(name)
    expect(page.locator("#made")).to_have_count(0)
    expect(page.locator("#key-truth")).to_be_visible()
    expect(page.locator("#tracks tr").first).to_be_attached()
    expect(page.locator("#levels li")).to_have_count(32)
    expect(page.locator("#polar .truth")).to_have_attribute("transform", re.compile(r" -208\)"))
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("#polar").bounding_box()["height"] > 280


def test_the_listen_button_plays_that_track_alone(start, page, tmp_path):
    """Two bands of noise, so that the spectrum of what the page plays tells whose it is."""
    rng, ring, seconds = np.random.default_rng(0), rooms.circle(6, 0.06), 60
    hz, t = np.fft.rfftfreq(seconds * 16000, 1 / 16000), np.arange(seconds * 16000) / 16000
    emitters = []
    for azimuth_deg, low_hz, period_s in (40, 500, 0.5), (160, 3000, 0.37):
        band = np.fft.rfft(rng.standard_normal(len(t))) * (abs(hz - low_hz - 1000) < 1000)
        dry = np.fft.irfft(band) * np.sin(np.pi * t / period_s) ** 2
        emitters.append(rooms.Emitter(dry, azimuth_deg))
    np.save(tmp_path / "x.npy", rooms.record(rng, ring, emitters, snr_db=40).samples)
    page.add_init_script("""
        window.played = [];
        const start = AudioBufferSourceNode.prototype.start;
        AudioBufferSourceNode.prototype.start = function (when) {
            if (this.context.state === "running") played.push(...this.buffer.getChannelData(0));
            start.call(this, when);
        };
    """)
    process = start("run", tmp_path / "x.npy", "--rate", 16000, "--array", ARRAY, "--realtime")
    page.goto(process.url)
    expect(page.locator("#tracks button")).to_have_count(2)
    for row in page.locator("#tracks tr").all():
        low = float(row.locator("td").nth(1).inner_text().partition("°")[0]) < 100
        row.locator("button").click(delay=200)
        expect(row.locator("button")).to_have_attribute("aria-pressed", "true")
        expect(page.locator("button[aria-pressed=true]")).to_have_count(1)
        page.evaluate("played = []")
        until(lambda: page.evaluate("played.length") > 16000)
        power = np.abs(np.fft.rfft(page.evaluate("played.slice(0, 16000)"))) ** 2
        assert power[:2750].sum() / power.sum() == pytest.approx(float(low), abs=0.05)
    row.locator("button").click()
    expect(page.locator("button[aria-pressed=true]")).to_have_count(0)


def test_a_heading_puts_north_on_top_and_the_bearing_in_the_table(start, page):
    process = start("run", *RAW, "--array", ARRAY, "--heading", "0")
    page.goto(process.url)
    play(process, page, sound(30))
    expect(page.locator("#tracks")).to_contain_text(re.compile(r"bearing 3(29|30)\.\d°"))
    north, first = (box_of(page.locator("#polar").get_by_text(t, exact=True)) for t in "N0")
    assert first["x"] == pytest.approx(north["x"], abs=4)  # the first sensor is on the array's +x
    assert (
        north["y"] < first["y"] < box_of(page.locator("#polar").get_by_text("3", exact=True))["y"]
    )


@pytest.mark.parametrize("width", [1280, 360])
def test_the_plan_shows_a_source_where_bearings_meet_and_names_stay_text(
    start, page, tmp_path, width
):
    inputs = [
        bearings.write(
            tmp_path / f"<b id=made>{k}.jsonl", (4 * k, 0), [{"at": (1, 2)}], seconds=150
        )
        for k in (0, 1)
    ]
    page.set_viewport_size({"width": width, "height": 760})
    page.goto(start("locate", *inputs, "--realtime", first=np.zeros(0)).url)
    expect(page.locator("#sources")).to_contain_text("1.00 m2.00 m")
    expect(page.locator("#stations")).to_contain_text("<b id=made>1.jsonltrack 1 is source 1")
    left, right, source = page.evaluate(
        """[...document.querySelectorAll("#plan .station, #plan .head")]
        .map((each) => each.getBoundingClientRect())
        .map((b) => [b.x + b.width / 2, b.y + b.height / 2])"""
    )
    metre = (right[0] - left[0]) / 4
    assert source == pytest.approx([left[0] + metre, left[1] - 2 * metre], abs=1)
    assert page.evaluate("document.documentElement.scrollWidth") == width
