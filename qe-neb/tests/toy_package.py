"""A force engine and a plugin, as another package would write them."""

import os
import signal
from pathlib import Path

import numpy as np

from qe_core.ions import Engine, Response, Surface, System
from qe_core.plugins import ForcePlugin, IonicForces


class Valley(Engine):
    """One atom in a winding valley. The input is the height of the barrier and a position."""

    def __init__(self, text, name):
        height, *position = map(float, text.split())
        self._height = height
        self.system = System(
            cell=30 * np.eye(3),
            positions=np.array([position]),
            movable=np.ones((1, 3), bool),
            labels=("H",),
            prefix="toy",
            fingerprint=str(height),
        )

    def surface(self, workplace):
        return Floor(self._height)


class Floor(Surface):
    """It counts its calls in a file, and sends its own process the signal that TOY_SIGNALS names for a call."""

    def __init__(self, height):
        self._height = height

    def evaluate(self, positions, resolution):
        with Path("calls").open("a") as calls:
            calls.write(".")
            count = calls.tell()
        if name := dict(pair.split(":") for pair in os.environ.get("TOY_SIGNALS", "").split()).get(str(count)):
            signal.raise_signal(signal.Signals[name])
        [[x, y, z]] = positions
        off = y - np.sin(x)
        energy = self._height * np.sin(x) ** 2 + 0.1 * (off**2 + z**2)
        return Response(energy, -np.array([[self._height * np.sin(2 * x) - 0.2 * off * np.cos(x), 0.2 * off, 0.2 * z]]))


class Tilt(ForcePlugin):
    """A constant force on the first atom."""

    def forces(self, crystal):
        forces = np.zeros((crystal.size, 3))
        forces[0, 2] = float(self.given.argument)
        return IonicForces(-np.vdot(forces, crystal.positions), forces)
