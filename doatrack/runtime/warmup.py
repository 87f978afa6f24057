"""Gets the kernels ready. Compiling them takes many seconds, which a live source cannot wait."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from msgspec import structs

from doatrack.tracker.array.calibration import Calibration
from doatrack.tracker.array.geometry import SPEED_OF_LIGHT_M_S, Array
from doatrack.tracker.errors import InputError
from doatrack.tracker.jit.loader import on_compile
from doatrack.tracker.pipeline import Tracker
from doatrack.tracker.separation.separator import Separator
from doatrack.tracker.settings import Settings, bands_of

log = logging.getLogger(__name__)

RATE_HZ = 16_000.0
SCENE_S = 1.5


def warm_up(
    array: Array,
    settings: Settings,
    calibration: Calibration | None,
    iq: bool,
    separated: bool = False,
) -> None:
    """Track a short scene, and throw the result away.

    Kernels depend on types alone, so any rate and carrier will do for a stream not yet known.
    """
    from doatrack.sources.simulator import Noise, Scene, Simulator, Tone, Voice

    usual = Settings()
    # One band and several take different kernels.
    band_hz = ((500.0, 3000.0), (4000.0, 5000.0))[: len(bands_of(settings))] or None
    settings = structs.replace(
        settings, window_s=usual.window_s, interval_s=usual.interval_s, band_hz=band_hz
    )
    speed_m_s = settings.speed_m_s or SPEED_OF_LIGHT_M_S
    carrier_hz = speed_m_s / (array.aperture_m or 1) if iq else None
    if iq and array.model:
        carrier_hz = array.manifold(speed_m_s).band_hz[1]
    emitters = (
        Tone(azimuth_deg=60, frequency_hz=1000),
        Voice(azimuth_deg=130),
        Noise(azimuth_deg=20, on_s=((0.7, 0.75),), level_db=-10),
    )
    # What is wrong with the settings is said by the real tracker, of the real stream.
    with suppress(InputError):
        scene = Scene(emitters=emitters, duration_s=SCENE_S, rate_hz=RATE_HZ, carrier_hz=carrier_hz)
        tracker = Tracker(
            array, RATE_HZ, carrier_hz=carrier_hz, settings=settings, calibration=calibration
        )
        samples = Simulator(scene, array).samples()
        (Separator(tracker, look=[0]) if separated and not iq else tracker).process(samples)
        tracker.spectrum()
        tracker.process(samples[:2000], start=len(samples) + 2000)


@contextmanager
def saying_if_it_compiles() -> Iterator[None]:
    say = cache(lambda: log.info("compiling kernels for this machine, to be kept for later runs."))
    on_compile.append(say)
    try:
        yield
    finally:
        on_compile.remove(say)
