"""`doatrack demo`: track a simulated scene, show it beside the truth, and measure the error."""

import argparse
import logging
import sys
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING, Annotated

from msgspec import Meta, Struct, structs

from doatrack.cli.commands.simulate import SceneOptions, open_stations
from doatrack.runtime.options import (
    AudioOptions,
    InputOptions,
    LocateOptions,
    TrackOptions,
    add_options,
    described,
    read_options,
)
from doatrack.tracker.errors import InputError

if TYPE_CHECKING:
    from doatrack.runtime.simulation import Simulation

log = logging.getLogger(__name__)


class DemoOptions(Struct, frozen=True, kw_only=True):
    """The outputs."""

    out: Annotated[list[str], described("web, or any other sink of run", "SINK")] = []
    overwrite: Annotated[bool, Meta(description="replace output files that exist")] = False
    realtime: Annotated[
        bool | None, Meta(description="keep the scene's pace; by default, if it can be watched")
    ] = None


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser, SceneOptions, DemoOptions, TrackOptions)


def main(args: argparse.Namespace) -> int:
    chosen, outputs = read_options(args, SceneOptions), read_options(args, DemoOptions)
    tracking = read_options(args, TrackOptions)
    from doatrack.runtime.audio import Separation, is_asked_for
    from doatrack.runtime.compiling import saying_if_it_compiles
    from doatrack.runtime.inputs import Input
    from doatrack.runtime.loop import track
    from doatrack.runtime.outputs import open_sinks, protect, sink_options, sink_targets
    from doatrack.runtime.poses import fixed_options, posed
    from doatrack.sinks.truth import Score, ShowsTruth, Transcript

    if tracking.pose or fixed_options(tracking):
        raise InputError("a demo's arrays are placed by its scene, as [[station]] tables.")
    simulations = open_stations(chosen, tracking.noise, tracking.calibration, args.config)
    simulation = simulations[0]
    tracking = structs.replace(tracking, speed_m_s=tracking.speed_m_s or simulation.scene.speed_m_s)
    if _gives_positions(simulations):
        return _locate(simulations, outputs, tracking)
    written = sink_targets(outputs.out)
    protect(written, simulation.files, outputs.overwrite)

    specs, screen_free = list(outputs.out), "-" not in written and "terminal" not in outputs.out
    if screen_free and sys.stdout.isatty():
        specs.append("terminal")
    watched = len(specs) > len(written)
    inputs = InputOptions(
        source=f"sim:{chosen.source.removeprefix('sim:')}",
        realtime=watched if outputs.realtime is None else outputs.realtime,
    )
    score = Score(simulation.truth)
    with suppress(KeyboardInterrupt), saying_if_it_compiles(), ExitStack() as stack:
        source = stack.enter_context(Input(simulation, inputs, simulation.array))
        options = sink_options(source, tracking, outputs.overwrite)
        sinks = [*stack.enter_context(open_sinks(specs, options)), score]
        if screen_free and "terminal" not in specs:
            sinks.append(Transcript(simulation.truth))
        for sink in sinks:
            if isinstance(sink, ShowsTruth):
                sink.reveal(simulation.truth)
        log.info(f"simulating {simulation.scene.description or chosen.source}.")
        tracking, pose = posed(tracking, source)
        audio = None
        if is_asked_for(AudioOptions(), sinks):
            audio = stack.enter_context(Separation(AudioOptions(), source, sinks, False))
        track(source, tracking, sinks, audio=audio, pose=pose)
    print(f"\n{score.report()}", file=sys.stderr if "-" in written else sys.stdout)
    return 0


def _gives_positions(simulations: "list[Simulation]") -> bool:
    station = simulations[0].station
    places = {row[1:4] for row in station.route} if station else set()
    return len(simulations) > 1 or len(places) > 1


def _locate(simulations: "list[Simulation]", outputs: DemoOptions, tracking: TrackOptions) -> int:
    from doatrack.runtime.compiling import saying_if_it_compiles
    from doatrack.runtime.locating import locate
    from doatrack.runtime.position_outputs import open_position_sinks, position_files
    from doatrack.runtime.scene_stations import PositionScore, SimulatedStation
    from doatrack.sinks.positions.report import Report
    from doatrack.sinks.web.plan import PlanView

    scene, written = simulations[0].scene, position_files(outputs.out)
    watched = len(outputs.out) > len(written)
    realtime = watched if outputs.realtime is None else outputs.realtime
    score, read = PositionScore(scene), [path for each in simulations for path in each.files]
    with suppress(KeyboardInterrupt), saying_if_it_compiles(), ExitStack() as stack:
        report = stack.enter_context(closing(Report()))
        sinks = stack.enter_context(open_position_sinks(outputs.out, read, outputs.overwrite))
        for sink in sinks:
            if isinstance(sink, PlanView):
                sink.truth_at = score.truth
        hint = "" if outputs.out else " --out web shows it on a plan."
        log.info(f"simulating {scene.description or 'the scene'}.{hint}")
        stations = [
            stack.enter_context(closing(SimulatedStation(s, tracking))) for s in simulations
        ]
        options = LocateOptions(interval_s=tracking.interval_s, realtime=realtime)
        locate(stations, options, [*sinks, score, report])
    print(f"\n{score.report()}", file=sys.stderr if "-" in written else sys.stdout)
    return 0
