"""What `doatrack.track` returns."""

import importlib
import io
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from doatrack.sinks.places import PAUSE_S, WITHIN_DEG, Place, Places, table
from doatrack.sinks.table import Table
from doatrack.tracker.errors import InputError
from doatrack.tracker.frames import Frame
from doatrack.tracker.streams import Audio
from doatrack.tracker.types import Real, Span

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class Result:
    """A whole run, as `track` returns it. Printed, it shows the summary.

    Attributes
    ----------
    frames : the `Frame` of each interval.
    rate_hz : of the input, and so of `audio`.
    reason : why there is no track, or None if there is one.

    Examples
    --------
    >>> result = doatrack.track("sim:talker", duration_s=3, audio=True)
    >>> len(result.frames), result.reason
    (60, None)
    >>> result.audio(result.summary()[0]).shape
    (48000,)
    >>> round(result.to_pandas().azimuth_deg.median())
    60
    >>> result.plot(time_s=(1, 3)).savefig("tracks.png")
    """

    def __init__(
        self,
        frames: list[Frame],
        name: str,
        rate_hz: float,
        reason: str | None,
        sound: list[Audio] | None,
    ) -> None:
        self.frames, self.rate_hz, self.reason = frames, rate_hz, reason
        self._name, self._sound = name, sound

    def __repr__(self) -> str:
        title = f"{self._name}, {self.frames[-1].t if self.frames else 0:.1f} s"
        places = self.summary()
        return (
            f"{title}:\n{table(places)}" if places else f"{title}: no tracks. {self.reason or ''}"
        )

    def summary(self, *, within_deg: float = WITHIN_DEG, pause_s: float = PAUSE_S) -> list[Place]:
        """The tracks grouped into places, as by `doatrack summary`.

        Tracks `within_deg` of each other are one place, and a pause of up to `pause_s` counts as
        sound. Each place has `azimuth_deg`, `active_s`, `level_db`, its tracks' `ids` and its
        `turns`, as in ``[place.active_s for place in result.summary()]``.
        """
        places = Places(within_deg, pause_s)
        for frame in self.frames:
            places.write(frame)
        return places.places()

    def to_pandas(self) -> "pandas.DataFrame":
        """The rows and columns of a CSV track file: one for each track of each frame, and one with
        no id for a frame that has none. As in ``result.to_pandas().groupby("id").level_db.mean()``.
        """
        text = _Text()
        sink = Table(
            text,
            separated=self._sound is not None or self._has_speech(),
            posed=any(f.pose for f in self.frames),
        )
        for frame in self.frames:
            sink.write(frame)
        text.seek(0)
        whole = {"id": "Int64", "audio_channel": "Int64", "active": "boolean"}
        return _extra("pandas", "to_pandas").read_csv(text, dtype=whole)

    def audio(self, which: int | Sequence[int] | Place) -> Real:
        """The sound of a track's id, of several, or of a place: (n,), in step with the input.

        The run needs `audio=True`. As in ``soundfile.write("a.wav", result.audio(1), 16000)``.
        """
        if self._sound is None:
            raise InputError("no sound was separated. Give track(..., audio=True).")
        ids = set(which.ids if isinstance(which, Place) else np.ravel(which).tolist())
        if unknown := ids - {track.id for frame in self.frames for track in frame.tracks}:
            raise InputError(f"there is no track {unknown.pop()!r}.")
        length = max((part.start + len(part.samples) for part in self._sound), default=0)
        samples = np.zeros(length, np.float32)
        for part in self._sound:
            for id_ in ids & part.tracks.keys():
                samples[part.start : part.start + len(part.samples)] += part.tracks[id_]
        return samples

    def plot(self, *, time_s: Span | None = None, azimuth_deg: Span | None = None) -> "Figure":
        """The picture of `doatrack plot`, over these ranges. A notebook shows it, and elsewhere
        ``result.plot().savefig("tracks.png")`` saves it."""
        _extra("matplotlib", "plot")
        from doatrack.offline.picture import compose

        return compose(self.frames, [], self._name, time_s, azimuth_deg)

    def _has_speech(self) -> bool:
        return any(track.speech is not None for frame in self.frames for track in frame.tracks)


class _Text(io.BytesIO):
    """Stands in for a track file."""

    @property
    def size(self) -> int:
        return self.tell()

    def append(self, record: bytes) -> None:
        self.write(record)


def _extra(package: str, method: str) -> ModuleType:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise InputError(f"{method} needs {package} ({error}): pip install {package}") from None
