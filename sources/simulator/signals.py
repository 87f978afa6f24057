"""What emitters send, at unit power.

Each signal is a function of the sample index alone, so any stretch can be read, in any order and
from any thread, and nothing is kept but a few pages.
"""

import functools
import math
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path

import numpy as np

from doatrack.sources.simulator.scene import Emitter, File, Harmonics, Noise, Scene, Tone, Voice
from doatrack.tracker.errors import InputError
from doatrack.tracker.types import Real, Samples

Signal = Callable[[int, int], Samples]
"""From the first index, which may be negative, and a count, to that many samples."""
Seed = tuple[int, ...]

PAGE = 8192
BAND_TAPS = (255, 8191)
"""The shortest and longest band filter. Between them its edges take a tenth of the band."""
VOICE_RATES_HZ = (4_000, 384_000)
PHRASE_S = 1.9
FORMANTS_HZ = ((350, 850), (1000, 2200), (2400, 3100), (3400, 4400))
BREATH = 0.15
"""The amplitude of a voice's noise relative to its pulses."""


def make_signal(emitter: Emitter, scene: Scene, seed: Seed) -> Signal:
    match emitter:
        case Noise():
            return _noise(emitter, scene, seed)
        case Tone():
            return _partials(emitter.frequency_hz, 1, scene, seed)
        case Harmonics():
            return _partials(emitter.frequency_hz, emitter.count, scene, seed)
        case Voice():
            return _voice(emitter, scene, seed)
        case File():
            return _recording(emitter, scene)
    raise TypeError(f"{type(emitter).__name__} has no signal")


def gaussian(seed: Seed, page: int, shape: tuple[int, ...], *, iq: bool) -> Samples:
    """White noise of unit power, the same whenever this page is asked for."""
    random = _random(seed, page)
    if not iq:
        return random.standard_normal(shape, np.float32)
    pairs = random.standard_normal((*shape, 2), np.float32) * math.sqrt(0.5)
    return pairs.view(np.complex64)[..., 0]


def _random(seed: Seed, page: int) -> np.random.Generator:
    return np.random.default_rng((*seed, page % 2**64))


def _paged(length: int, make_page: Callable[[int], Samples]) -> Signal:
    page = functools.lru_cache(maxsize=4)(make_page)

    def read(start: int, count: int) -> Samples:
        numbers = range(start // length, (start + count - 1) // length + 1)
        return np.concatenate(
            [page(n)[max(start - n * length, 0) : start + count - n * length] for n in numbers]
        )

    return read


def _check_frequency(frequency_hz: float, scene: Scene) -> None:
    low = -scene.rate_hz / 2 if scene.carrier_hz else 0
    if not low <= frequency_hz <= scene.rate_hz / 2:
        raise InputError(
            f"{frequency_hz:g} Hz is outside the {low:g} to {scene.rate_hz / 2:g} Hz "
            f"that a rate of {scene.rate_hz:g} Hz holds."
        )


def _noise(emitter: Noise, scene: Scene, seed: Seed) -> Signal:
    iq = scene.carrier_hz is not None
    taps: Samples = np.array(emitter.taps)
    if emitter.band_hz is not None:
        taps = np.convolve(taps, _band_pass(*emitter.band_hz, scene))
    if not (energy := np.linalg.norm(taps)):
        raise InputError("its taps are all 0.")
    white = _paged(PAGE, lambda page: gaussian(seed, page, (PAGE,), iq=iq))
    taps = taps / energy
    history = len(taps) - 1
    return _paged(
        PAGE, lambda page: np.convolve(white(page * PAGE - history, PAGE + history), taps, "valid")
    )


def _band_pass(low_hz: float, high_hz: float, scene: Scene) -> Samples:
    _check_frequency(low_hz, scene)
    _check_frequency(high_hz, scene)
    if low_hz >= high_hz:
        raise InputError(f"its band must rise, not run from {low_hz:g} to {high_hz:g} Hz.")
    width, centre = (high_hz - low_hz) / scene.rate_hz, (high_hz + low_hz) / 2 / scene.rate_hz
    half = int(np.clip(55 / width, *BAND_TAPS)) // 2
    n = np.arange(-half, half + 1)
    taps = np.sinc(width * n) * np.blackman(len(n)) * np.exp(2j * np.pi * centre * n)
    return np.asarray(taps if scene.carrier_hz else taps.real)


def _partials(frequency_hz: float, count: int, scene: Scene, seed: Seed) -> Signal:
    _check_frequency(frequency_hz * count, scene)
    orders = np.arange(1, count + 1)
    phases = np.exp(2j * np.pi * _random(seed, 0).random(count))
    weights = phases * np.sqrt(1 / orders / np.sum(1 / orders))

    def page(number: int) -> Samples:
        cycles = np.arange(number * PAGE, (number + 1) * PAGE) * (frequency_hz / scene.rate_hz)
        turn = np.exp(2j * np.pi * (cycles % 1))
        total = turn * np.polyval(weights[::-1], turn)
        return np.asarray(total if scene.carrier_hz else math.sqrt(2) * total.real)

    return _paged(PAGE, page)


def _voice(emitter: Voice, scene: Scene, seed: Seed) -> Signal:
    rate_hz, (lowest, highest) = scene.rate_hz, VOICE_RATES_HZ
    if not lowest <= rate_hz <= highest:
        raise InputError(f"a voice needs a rate of {lowest} to {highest} Hz, not {rate_hz:g}.")
    # Voices differ in their phrases' length, so that they do not all draw breath together.
    length = round(PHRASE_S * rate_hz * _random(seed, -1).uniform(0.8, 1.2))

    def phrase(number: int) -> Samples:
        random = _random(seed, number)
        samples, start = np.zeros(length), 0
        while start + (count := round(random.uniform(0.12, 0.28) * rate_hz)) <= length:
            samples[start : start + count] = _syllable(count, emitter.pitch_hz, rate_hz, random)
            start += count + round(random.uniform(0, 0.05) * rate_hz)
        return np.asarray(samples / np.sqrt(np.mean(samples**2)))

    return _paged(length, phrase)


def _syllable(count: int, pitch_hz: float, rate_hz: float, random: np.random.Generator) -> Real:
    """Glottal pulses and breath, through formants, under a smooth envelope."""
    first_hz, last_hz = pitch_hz * random.uniform(0.85, 1.2, 2)
    cycles = np.cumsum(np.linspace(first_hz, last_hz, count)) / rate_hz
    pulses = np.diff(np.floor(cycles), prepend=0) * math.sqrt(rate_hz / pitch_hz)
    f = np.fft.rfftfreq(count, 1 / rate_hz)
    formants = sum(
        1 / (1 + 1j * (f - random.uniform(*span)) / (60 * order)) / order
        for order, span in enumerate(FORMANTS_HZ, 1)
    )
    excitation = np.fft.rfft(pulses + BREATH * random.standard_normal(count))
    sound = np.fft.irfft(excitation * formants * f / (f + 150), count)
    envelope = np.sin(np.linspace(0, np.pi, count)) ** 0.7
    return np.asarray(sound / np.std(sound) * envelope * random.uniform(0.6, 1))


def _recording(emitter: File, scene: Scene) -> Signal:
    import soundfile
    from scipy.signal import resample_poly

    path = Path(emitter.file)
    if not path.is_file():
        raise InputError(f"there is no file {path}.")
    try:
        info = soundfile.info(path)
        if info.channels != 1:
            raise InputError(f"{path} has {info.channels} channels, but must be mono.")
        energy = sum(float(block @ block) for block in soundfile.blocks(path, 1 << 16))
    except soundfile.SoundFileError as error:
        raise InputError(f"{path} cannot be read as audio: {error}") from None
    if not 0 < energy < math.inf:
        raise InputError(f"{path} is silent, or holds samples that are not finite.")
    ratio = Fraction(scene.rate_hz / info.samplerate).limit_denominator(1000)
    up, down = ratio.numerator, ratio.denominator
    if not 0 < up <= 1 << 16:
        raise InputError(f"{path} is at {info.samplerate} Hz, too far from the scene's rate.")
    # In steps of `down` samples in and `up` out. The margin covers the resampling filter.
    steps, margin = math.ceil(PAGE / max(up, down)), math.ceil(16 / min(up, down))

    def page(number: int) -> Samples:
        first = (number * steps - margin) * down
        samples = np.zeros((steps + 2 * margin) * down)
        if -len(samples) < first < info.frames:
            soundfile.read(path, start=max(first, 0), out=samples[max(-first, 0) :])
        resampled = resample_poly(samples, up, down)[margin * up : (margin + steps) * up]
        return np.asarray(resampled * math.sqrt(info.frames / energy))

    read = _paged(steps * up, page)
    offset = round(emitter.on_s[0][0] * scene.rate_hz)
    return lambda start, count: read(start - offset, count)
