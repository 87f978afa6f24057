"""Plane waves and sensor noise, rendered for any array, with the truth to go with them."""

from doatrack.sources.simulator.render import Simulator
from doatrack.sources.simulator.scene import File, Harmonics, Noise, Scene, Tone, Voice

__all__ = ["File", "Harmonics", "Noise", "Scene", "Simulator", "Tone", "Voice"]
