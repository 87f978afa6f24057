"""Separation for Python programs."""

from collections.abc import Iterable

from numpy.typing import ArrayLike

from doatrack.tracker.arguments import require, whole
from doatrack.tracker.errors import InputError
from doatrack.tracker.frames import Frame
from doatrack.tracker.pipeline import Tracker
from doatrack.tracker.separation.engine import MOST_CHANNELS, Engine
from doatrack.tracker.separation.routing import Router
from doatrack.tracker.separation.sound import LOOKBACK_HOPS
from doatrack.tracker.streams import Audio


class Separator:
    """Runs a new `tracker` of sound, and gives each track's sound beside the frames.

    `channels`, `look`, `speech` and `speech_only` are as the flags; a look is an azimuth, or that
    and an elevation. With `lookback` the sound is that of the files, which holds each track's
    first syllable and comes 0.64 s later. Without, it is that of the live outputs.

    >>> separator = doatrack.Separator(doatrack.Tracker("circle:4:0.032", 16000), channels=2)
    >>> frames, audio = separator.process(np.zeros((16000, 4)))
    >>> np.concatenate([part.samples for part in audio + separator.finish()]).shape
    (16000, 2)
    """

    def __init__(
        self,
        tracker: Tracker,
        *,
        channels: int = 4,
        look: Iterable[float | tuple[float, float]] = (),
        speech: bool = False,
        speech_only: bool = False,
        lookback: bool = True,
    ) -> None:
        if not 1 <= (channels := whole(channels, "channels")) <= MOST_CHANNELS:
            raise InputError(f"channels must be from 1 to {MOST_CHANNELS}, not {channels}.")
        require(look, Iterable, "look", "Give a list, as [40] or [(40, 10)].")
        looks = [look] if isinstance(look, str) else look
        self._engine = Engine(tracker, channels, looks, speech=speech, speech_only=speech_only)
        self._router = Router(self._engine.rate_hz, LOOKBACK_HOPS if lookback else 0)

    def process(
        self, samples: ArrayLike, start: int | None = None
    ) -> tuple[list[Frame], list[Audio]]:
        """As `Tracker.process`, with the stretches of sound that these samples complete."""
        frames, hops = self._engine.process(samples, start)
        return frames, self._router.add(hops)

    def finish(self) -> list[Audio]:
        """The rest of the sound, up to the input's last sample."""
        return self._router.add(self._engine.finish(), last=True)
