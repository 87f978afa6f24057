"""Every stage's tuned constants, each with what it trades, and their defaults for sound and IQ.

They are not public, and change between releases. A benchmark varies one with `replace`, and passes
the result to `Tracker` as `_tuning`.
"""

from msgspec import Struct

from doatrack.tracker.types import Span

SPEED_OF_SOUND_M_S = 343.0
SPEED_OF_LIGHT_M_S = 299_792_458.0


class StftTuning(Struct, frozen=True):
    frame_s: float = 0.025
    """Longer frames resolve tones better; shorter ones catch a sound before its echoes."""
    band_hz: Span = (100.0, 7500.0)
    crossings: tuple[int, int] = (3, 6)
    """A frame lasts so many times the longest delay, or a delay is not a phase. The first is for a
    slow stream whose window would else hold too few frames."""
    bins: tuple[int, int] = (8, 256)
    """The frame is stretched or shortened until the band holds this many bins."""
    group: int = 4
    """Frames are released in groups of this many, so that an onset histogram has enough votes."""


class GridTuning(Struct, frozen=True):
    max_phase_rad: tuple[float, float, float] = (48.0, 14.0, 14.0)
    """By dimensions: the grid resolves the bins up to this RMS phase across the array. More needs
    a finer grid, and positions that are known better."""
    max_step: tuple[float, float, float] = (0.03, 0.11, 0.13)
    """By dimensions. A finer grid places a peak better and costs more."""
    step_phase_rad: float = 0.8
    """One step may turn the RMS phase of the highest bin by this much."""
    reach: float = 1.5
    """A line or flat array is searched past its horizon: sound bends round a board or a frame,
    which makes real delays up to half as long again than any direction explains."""
    rim_slope: float = 0.8
    rim_width: float = 0.4
    """Between lobes of like score, a flat array prefers the one nearer its horizon. Most of the
    half sphere projects there, while grating lobes fall anywhere. A point loses favour at that
    slope, over this distance from the horizon."""
    beyond: float = 0.1
    """What is left of a tone's favour two steps past the horizon."""


class NoiseTuning(Struct, frozen=True):
    smoothing_s: float = 0.05
    floor_s: float = 2.0
    """A sound that lasts this long without a break becomes noise."""
    quiet: float = 3.0
    """A bin is quiet while its smoothed power is below this many times its floor."""


class Threshold(Struct, frozen=True):
    """A score is judged against offset + chance_gain · σ + clutter_gain · U + peak_ratio · Δh.

    σ is the deviation of a chance score, U the weight that the three highest peaks leave
    unexplained, and Δh how much higher the recent score is elsewhere. The terms hold off stray
    votes, chance, diffuse sound, and the echoes of a louder source.
    """

    offset: float
    chance_gain: float
    clutter_gain: float
    peak_ratio: float


class HistogramTuning(Struct, frozen=True):
    width_rad: float = 0.15
    """Narrow votes part close sources; wide ones gather the scattered votes of a faint one."""
    width_limits: Span = (0.07, 0.25)
    """Low bins cannot be as sharp as that, and high ones must not support every side lobe."""
    claim: float = 0.06
    """A peak claims the votes that support it so much. Less hides neighbours; more leaves halos."""
    faint: float = 0.5
    """A peak of less confidence is no detection."""
    scatter: tuple[float, float] = (0.006, 0.095)
    """What echoes add to each peak's error, however many votes it has: an angle, and a share of a
    flat array's slowness, on which floor and ceiling pull."""
    clutter_rad: float = 0.064
    """Times U / (L · score): a peak among many echoes may be a blend, if the sensors are few."""
    bent_rad: float = 0.09
    """The error of a tone whose wavefront is so bent that it counts half."""
    weak: float = 1.2
    """A peak's variance grows by this share of itself over its squared confidence."""
    bias: tuple[float, float, float] = (0.048, 0.03, 0.04)
    """What no averaging removes, from the sensors, their places and the near walls: an angle, a
    phase at the top of the band, and a share of a flat array's slowness."""
    vague: float = 0.27
    """A peak whose point is less certain than this is no direction."""
    hum_share: float = 0.55
    """A peak is taken to have no delay if the origin has this share of its score."""
    same: float = 0.2
    """Peaks closer than this, as the array sees them, are of one source (about 11°)."""


class OnsetTuning(Struct, frozen=True):
    threshold: Threshold = Threshold(0.6, 4.5, 0.0125, 0.12)
    rise: float = 2.0
    """Standard deviations by which a bin must exceed the noise. Lower costs more votes."""
    echo: float = 1.2
    echo_s: float = 0.025
    """A bin is masked by `echo` times its recent peak, which decays with this time constant. More
    masking leaves cleaner votes, and fewer."""
    loading: float = 0.04
    """Limits how deep the whitening digs, since a real array is never quite its model."""
    shrinkage: float = 3.0
    """Further loading while snapshots are few, when the weak axes of a covariance are too weak."""
    memory_s: float = 0.3
    """How long a loud peak raises the threshold for others, and stays on displays."""
    least_weight: float = 0.3
    """Lighter votes are not worth their scan."""


class StationaryTuning(Struct, frozen=True):
    stride_s: float = 0.2
    """How often the long views look. Their window changes little in this time."""
    instruments: int = 5
    """Sensors in each lag of φ. A window has too few snapshots to gain from more."""
    hold: float = 4.0
    """A bin's level holds while its mean over the window is below this many times its floor."""
    pure: float = 0.85
    """A bin that is so correlated with its own past holds a tone, however lately that began."""
    syllable_s: float = 0.7
    """It starts a track once it has been so for longer than a vowel lasts."""
    tone_threshold: Threshold = Threshold(2.3, 0.1, 0.6, 0.1)
    tone_loading: float = 0.016
    """Times L and a bin's squared phase: it keeps a loud tone's peak wider than a step of the grid,
    and leaves low bins nearly unloaded, where whitening is all that a small array has."""
    tone_margin: float = 1.5
    """A bin votes when it is this many times more predictable than noise is by chance."""
    tone_weight: float = 2.5
    """The most that one bin counts for. It lets a single clear tone start a track."""
    bent_rad: float = 0.25
    """A tone counts half if its wavefront is bent by this much, as a room's standing waves do."""
    tone_width: float = 0.14
    whitens_first: bool = True
    """The paper takes the principal vector first, which lets loud clutter in."""
    steady_threshold: Threshold = Threshold(0.085, 0.95, 0.045, 0.15)
    """Its offset is per bin, since a narrower band has fewer votes to give."""
    coherence: float = 0.2
    """A bin votes when one wave explains this share of what chance does not."""
    steady_width: float = 0.1
    """A whole window makes precise votes, and narrow ones leave a second source its own."""
    gap: float = 1.3
    """A second eigenvalue this many times the third is a second source, as echoes seldom are."""
    steady_loading: float = 0.05


class TextbookTuning(Struct, frozen=True):
    threshold: Threshold = Threshold(0.7, 1.0, 0.07, 0.15)
    """For MUSIC, Capon and SRP-PHAT. Its offset lets one tone through, which fills three bins."""
    ivssf_threshold: Threshold = Threshold(2.3, 1.5, 0.07, 0.1)
    loading: float = 0.01
    """Of the noise recording, and of R̂₀ for Capon, which else cancels a source that fits badly."""
    capon_width: float = 0.5


class TrackTuning(Struct, frozen=True):
    moving: float = 0.4
    """The share of the time in which a source moves. Less holds a paused track in its place."""
    habit_s: float = 14.0
    """How long a source keeps standing, cruising or swerving, and keeps its cruising speed."""
    cruising_rad_s: float = 0.3
    swerving_rad_s: float = 0.8
    swerving_s: float = 1.1
    """RMS speeds, and how long a swerve lasts. Faster follows a turn sooner, and an echo too."""
    dof: float = 4.0
    """Of Student's distribution of the errors. Fewer forgives more outliers."""
    detections_hz: float = 7.0
    """How often a sounding source is detected. More takes a miss as a surer sign of silence."""
    sounding_s: float = 3.5
    pause_s: float = 1.8
    leaving: float = 0.25
    """The mean lengths of sound and of a pause, and the chance that a pause is the end."""
    clutter: float = 0.22
    steepness: float = 12.0
    """Clutter per steradian, over a source's detections, is clutter · confidence^−steepness."""
    birth: float = 0.0017
    """New sources, in the same unit. More confirms a faint click, and more chance peaks."""
    echo: float = 2.7
    echo_rad: float = 0.34
    """The clutter that a louder track adds, and how far from its azimuth."""
    merge_rad: float = 0.2
    """Tracks that stay this close, as the array sees them, are one."""
    lost_rad: float = 0.17
    """A track is hidden once it has probably strayed this far unheard. It keeps its id."""


class CountTuning(Struct, frozen=True):
    false_alarm_z: float = 4.75
    """Standard deviations that noise exceeds in one window of a million."""
    colour_z: float = 2.375
    """White noise is then doubted in 1% of windows, which costs less than a missed colour."""
    trusted_snapshots: float = 100_000
    """No test counts more. Beyond it, the tests would find that no two receivers are alike."""
    clearance: float = 5.0
    """How far an eigenvalue must stand above the rest, in units of their range, to be a source."""
    dominance: float = 4.0
    """An eigenvalue this many times the next is a source, however uneven the rest are."""


class FitTuning(Struct, frozen=True):
    grid_phase_rad: float = 0.3
    """RMS change of phase between grid points. A peak between them loses a few per cent."""
    grid_loss: float = 0.1
    """The most that it loses. Grid peaks this near the best may be the best, once refined."""
    coarsest_step_rad: Span = (0.02, 0.08)
    """For one angle and for two. MUSIC and Capon part no peaks that are closer than two steps."""
    rivals: int = 3
    """Grid peaks that are refined for each source. More finds the right lobe more surely."""
    sweeps: int = 3
    """Rounds of alternating projection, at most."""
    max_blur_rad: float = 0.5
    """A direction less certain than this could be anywhere in its beam, so it shows no source."""
    least_trust: float = 0.03
    """A column that is all chance keeps this much, so that a direction asked for can be given."""
    untested_colour: float = 0.05
    """The variance assumed among the noise's relative eigenvalues, where only one can be seen."""


class NarrowbandTuning(Struct, frozen=True):
    credible_gain: float = 2.0
    """A further source must explain this many times what stays unexplained, or is array error."""
    stray_share: float = 0.05
    """What the instruments see is new if more than this lies outside lag 0's subspace."""
    same_source: Span = (0.9, 5.0)
    """Two fits mean one source if it has this coherence in both, or lies within so many sigmas."""
    alias_sigmas: float = 3.0
    """Lobes this near fit equally. More lets a side lobe of a source outside the limits in."""
    raised_sigmas: float = 4.75
    """What it takes to leave the horizon. Fewer lets an array's errors pass for elevation."""
    array_error: float = 0.05
    """The share of a plane wave that an uncalibrated array may misfit. More may be an echo."""
    lasting_error: float = 0.9
    """The share of an array's error that is the same in each window. Less makes tracks slower."""
    echo_gain: float = 3.0
    """Two paths must leave this many times less misfit than one; they always leave a bit less."""
    inseparable_coherence: float = 0.99
    """Two counted sources that are this alike are one, a little spread in angle or frequency."""
    sweep_change: float = 0.4
    """Two neighbours are one moving source if each half of the window favours its own this much."""
    sweep_wander: float = 0.05
    """How far the centre of a path strays as its power varies, as a share of its spread."""
    sweep_residue: float = 0.1
    """Scales the power that a path leaves over, in which no other source can be told from it."""
    neighbour_phase_rad: float = 1.3
    """Sources that are further apart than this RMS phase lie in different beams."""


class ChannelTuning(Struct, frozen=True):
    bin_hz: float = 1000.0
    """Narrower bins find weaker carriers and part closer ones; wider ones catch shorter bursts."""
    usual_bins: int = 256
    """A slow stream gets this many all the same, if its window can fill them."""
    bin_snapshots: float = 30.0
    """The least that a window must give each bin."""
    notch_bins: float = 0.125
    """The width that goes with the DC offset. Wider follows a faster drift, and hides more."""
    false_alarm_z: float = 5.0
    """For a proposal. Lower costs time in source counts that come to nothing."""
    ripple: float = 0.05
    """A receiver's noise floor is uneven by this share, however long it is measured."""
    image: float = 1e-3
    """The most that a receiver mirrors. It hides a true signal so far below its opposite."""
    skirt: float = 1e-3
    """Bins this far below an emission's peak would add more noise to its channel than signal."""
    widest: Span = (0.25, 0.125)
    """With a larger share of the bins, an emission has no room for a channel of its own; and a
    low one, which may be the top of a wider signal, gains little from it."""
    broad: float = 0.04
    low: float = 4.0
    """On a wide signal, what has more of the bins, and less of a rise, is part of that signal."""
    trusted_snapshots: float = 10_000
    """For the whole band beside a loud emission. More finds fainter wide signals, and ghosts."""
    alike: float = 0.7
    """Neighbouring bins of less coherence are different emissions. More splits noisy ones."""
    gap_bins: float = 3.0
    valley: float = 20.0
    """A gap, or a dip by this factor, parts two emissions from one direction. Less splits FSK."""
    burst: float = 2.0
    """An emission whose power has changed by this factor is fitted without the window's past."""
    turn: float = 5e-4
    """So is one whose signature has changed by this much: about 8°/s on a KrakenSDR."""
    hops: int = 5
    hop_spread: float = 0.01
    """So many brief emissions within this of full coherence are a hopper, not separate tags."""
    oversampling: float = 3.0
    """A channel's width over its emission's. Wider is more correlated in time, and noisier."""
    fits_hz: float = 60.0
    """Fits a second that the steady emissions share. More follows fast turns in a crowded band."""
    rest_windows: float = 0.2
    """While the whole-band view finds nothing, it waits for so much of a window to be new."""
    unchanged: float = 0.1
    """A fit stands while the power moves by less than this share, and the signature by less than
    this share of the variance that the array's errors cause. Less follows a slow turn sooner."""
    most: int = 40
    """Emissions that are fitted, strongest first."""
    echo: float = 0.4
    """A source that is this coherent with a stronger one in each bin is its echo."""
    same: float = 0.9
    """Sources of this coherence in neighbouring channels come from one direction."""
    mask_db: float = 10.0
    mask_slopes_db: Span = (40.0, 20.0)
    """A signal's skirts lie this far down at its edge, and fall by so much in a decade: narrow
    pieces of them, and broad ones. Less hides more true neighbours from the same direction."""


class Tuning(Struct, frozen=True, kw_only=True):
    speed_m_s: float
    window_s: float
    """Sound needs the longer one, as a bin has few snapshots in it."""
    pace: float = 1.0
    """How many times slower than speech the stream is. `pace.slowed` applies it to the stages."""
    stft: StftTuning = StftTuning()
    grid: GridTuning = GridTuning()
    noise: NoiseTuning = NoiseTuning()
    histogram: HistogramTuning = HistogramTuning()
    onsets: OnsetTuning = OnsetTuning()
    stationary: StationaryTuning = StationaryTuning()
    textbook: TextbookTuning = TextbookTuning()
    tracks: TrackTuning = TrackTuning()
    count: CountTuning = CountTuning()
    fit: FitTuning = FitTuning()
    narrowband: NarrowbandTuning = NarrowbandTuning()
    channels: ChannelTuning = ChannelTuning()


_RADIO_TRACKS = TrackTuning(
    # A counted source is seldom chance, and its echoes are gone, so one clear pulse starts a track.
    clutter=0.02,
    steepness=8.0,
    birth=0.003,
    echo=0.0,
    echo_rad=1e-9,
    merge_rad=0.15,
    dof=6.0,
    # A tag is heard about once a second, and is shown in between.
    detections_hz=1.0,
    sounding_s=0.3,
    pause_s=1.5,
    leaving=0.3,
    lost_rad=0.7,
    # Most transmitters stand still, but a direction-finding car turns corners.
    moving=0.1,
    cruising_rad_s=0.6,
    swerving_rad_s=1.0,
    swerving_s=1.5,
)

SOUND = Tuning(speed_m_s=SPEED_OF_SOUND_M_S, window_s=1.0)
IQ = Tuning(speed_m_s=SPEED_OF_LIGHT_M_S, window_s=0.5, tracks=_RADIO_TRACKS)
