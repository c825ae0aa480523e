"""The images' force engines, spread over groups of processes."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from qe_core.crystal.contacts import find_contact
from qe_core.ions.engine import Engine, Surface, System, Workplace, crystal_of
from qe_core.ions.mover import Response
from qe_core.support.errors import InputError, QEError
from qe_fftx.arrays import Array
from qe_fftx.group import Group

_SAVING_SHARE = 0.02  # of the time


def refuse_contact(system: System, positions: Array) -> None:
    if contact := find_contact(crystal_of(system, positions)):
        raise QEError(
            f"atoms {contact.first + 1} and {contact.second + 1} are {contact.distance:.2f} bohr apart",
            fix="check the order of the atoms in the images, or lead them past each other by an intermediate one",
        )


class Crew:
    """An image stays with one group, which keeps its orbitals. All methods are collective.

    `pattern` is the workplace of any image, with the directory that is to hold all of theirs. `should_stop`
    is asked on the first process of each group.
    """

    def __init__(
        self,
        engine: Engine,
        images: int,
        world: Group,
        groups: int,
        pattern: Workplace,
        should_stop: Callable[[], bool] = lambda: False,
    ) -> None:
        if world.size % groups:
            raise InputError(
                f"{world.size} process{'es' * (world.size > 1)} cannot be divided into {groups} groups of images",
                fix="start a number of processes that is a multiple of -ni",
            )
        self._engine = engine
        self._world = world
        colour = world.rank * groups // world.size
        group = world.split(colour)
        self._group = group
        self._pattern = replace(
            pattern, communicator=getattr(group, "communicator", None), should_stop=lambda: group.decide(should_stop)
        )
        # The ends come last, as they are usually evaluated only once.
        self._own = sorted([*range(1, images - 1), 0, images - 1][colour::groups])
        self._surfaces: dict[int, Surface] = {}
        self._unsaved: set[int] = set()
        self._begun = time.monotonic()
        self._saving_time = 0.2

    def evaluate(
        self, positions: Array, pending: Array, resolution: float, announce: Callable[[int], None]
    ) -> tuple[dict[int, Response], QEError | None]:
        """The responses of the pending images, or of fewer after a stop or an error, and that error."""
        responses = {}
        failure = None
        for image in (image for image in self._own if pending[image]):
            if self._pattern.should_stop():
                break
            announce(image)
            try:
                if (response := self._response(image, positions[image], resolution)) is None:
                    break
                responses[image] = response
                if self._group.decide(lambda: self._saving_time < _SAVING_SHARE * (time.monotonic() - self._begun)):
                    self._save(image)
            except QEError as error:
                failure = type(error)(f"image {image + 1}: {error.cause}", fix=error.fix, place=error.place)
                break
        shares = self._world.gather((responses, failure))[:: self._group.size]
        merged = dict(sorted(item for share, _ in shares for item in share.items()))
        return merged, next((failure for _, failure in shares if failure), None)

    def save(self) -> None:
        for image in sorted(self._unsaved):
            self._save(image)

    def close(self) -> None:
        for surface in self._surfaces.values():
            surface.close()
        self._group.close()

    def _response(self, image: int, positions: Array, resolution: float) -> Response | None:
        system = self._engine.system
        refuse_contact(system, positions)
        if image not in self._surfaces:
            directory = self._pattern.directory and Path(self._pattern.directory, f"{system.prefix}_{image + 1}")
            if directory:
                self._group.decide(lambda: directory.mkdir(exist_ok=True))
            workplace = replace(self._pattern, image=image, positions=positions.copy(), directory=directory)
            self._surfaces[image] = self._engine.surface(workplace)
        self._unsaved.add(image)
        response = self._surfaces[image].evaluate(positions.copy(), resolution)
        if response and not (np.isfinite(response.energy) and np.isfinite(response.forces).all()):
            raise QEError("the energy or a force is not finite", fix="check the force engine at this geometry")
        if response and np.shape(response.forces) != positions.shape:
            raise QEError(f"the forces have the shape {np.shape(response.forces)}, not {positions.shape}")
        return response

    def _save(self, image: int) -> None:
        start = time.monotonic()
        self._unsaved.discard(image)
        self._surfaces[image].save()
        self._saving_time += time.monotonic() - start
