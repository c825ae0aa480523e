"""A whole calculation: which kind of system it is, the quasiparticles, and then the excitons."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qe_core import InputError
from qe_core.crystal import vacuum
from qe_core.plugins import Array, units
from qe_core.response import OneParticle
from qe_core.states import GroundState
from qe_gw import coulomb
from qe_gw.crystal.excitons import crystal_excitons
from qe_gw.crystal.system import CrystalSystem
from qe_gw.gamma.excitons import gamma_excitons
from qe_gw.gamma.system import GammaSystem
from qe_gw.levels import Shifts
from qe_gw.options import Options
from qe_gw.results import Excitons, Quasiparticles
from qe_gw.solving import Solution, solve
from qe_gw.work import Work

_SELF_CONSISTENT = 0.003 * units.EV
_MOST_ITERATIONS = 20
_WEAK = 0.5  # the weight below which a peak is hardly a quasiparticle
_TAILS = 4.0  # bohr that the orbitals add to the diameter of a molecule


class Plan:
    """The choices for one ground state. Making it refuses what cannot be done, and costs nothing.

    A molecule has the `radius` of its Coulomb interaction. `mesh` has the sizes of the mesh of k-points.
    """

    def __init__(self, ground: GroundState, options: Options) -> None:
        system = OneParticle(ground, "GW", with_core=options.core_in_vxc)
        self.system = system
        self.options = options
        self.warnings: list[str] = []
        crystal = ground.crystal
        mesh = options.mesh or system.mesh
        if mesh is None:
            raise ground.error("the last run had a list of k-points, and no mesh", "give nk1, nk2 and nk3")
        self.mesh: tuple[int, ...] = mesh
        if system.boundary == "2d":
            raise ground.error("GW is not supported with assume_isolated = '2D'", "use Yambo for layers")
        is_gamma = self.mesh == system.mesh == (1, 1, 1)
        has_room = vacuum(crystal) > 0
        looks_isolated = is_gamma and (has_room.all() or system.boundary != "periodic" or options.truncation_radius)
        is_molecule = options.coulomb == "truncated" or (options.coulomb == "auto" and looks_isolated)
        self.radius = self._radius(is_gamma) if is_molecule else None
        if not is_molecule and options.truncation_radius:
            raise InputError("truncation_radius is for a molecule at Γ", fix="leave it out")
        if not is_molecule and has_room.any() and options.coulomb == "auto":
            cause = "GW is not supported for a slab or a wire, whose images screen it however wide the vacuum is"
            raise ground.error(cause, "to treat the cell as a crystal all the same, set coulomb = 'periodic'")
        self.is_real = is_gamma and (is_molecule or not (system.is_hybrid and options.has_head))
        if options.basis_size and not self.is_real:
            raise InputError(
                "the size of the basis can be given only for real orbitals at Γ",
                fix="leave it out; qe-gw takes a screening_cutoff",
            )
        if options.needs_excitons and len(system.filled) == 2:
            raise ground.error("the Bethe-Salpeter equation is not supported with spin", "it needs nspin = 1")
        if options.needs_excitons and not (options.tamm_dancoff or self.is_real):
            raise InputError("tamm_dancoff = .false. is not supported on a mesh of k-points", fix="leave it out")

    def describe(self) -> str:
        if self.radius:
            return f"a molecule, with the Coulomb interaction cut off at {self.radius:.2f} bohr"
        return f"a crystal, on a mesh of {' x '.join(map(str, self.mesh))} points through Γ"

    def zero(self) -> float:
        """The vacuum level of a molecule, which Martyna and Tuckerman's method has put at zero already."""
        is_wanted = self.radius and self.options.from_vacuum and self.system.boundary != "martyna-tuckerman"
        return coulomb.vacuum_level(self.system.ground) if is_wanted else 0.0

    def _radius(self, is_gamma: bool) -> float:
        system = self.system
        ground = system.ground
        if not is_gamma:
            raise ground.error("a truncated Coulomb interaction is for a molecule at Γ", "use K_POINTS gamma")
        if abs(system.charge) > 1e-6 and system.boundary != "martyna-tuckerman" and self.options.from_vacuum:
            fix = "repeat the scf run with assume_isolated = 'mt'"
            raise ground.error("a charged molecule in a periodic cell has no vacuum level", fix)
        period = coulomb.shortest_period(ground.crystal.lattice)
        radius = self.options.truncation_radius or period / 2
        if radius > 2 * period:
            cause = f"a truncation radius of {radius:g} bohr reaches far beyond the next image, at {period:.1f} bohr"
            raise InputError(cause, fix="give half the width of the cell")
        extent = coulomb.molecule_diameter(ground.crystal) + _TAILS
        if min(radius, period - radius) < extent:
            self.warnings.append(
                f"the electrons span about {extent:.1f} bohr, so the truncation radius should be as large, and the cell"
                f" twice as wide; they are {radius:.1f} and {period:.1f} bohr"
            )
        return radius


class Calculation:
    """One `Plan`, carried out by the processes of `work`. All methods are collective."""

    def __init__(self, plan: Plan, work: Work) -> None:
        self._plan = plan
        self._work = work
        options = plan.options
        levels = plan.system.ground.eigenvalues
        name = f"{levels.shape} {levels.sum():.9f} {np.square(levels).sum():.9f} {options.core_in_vxc}"
        work.say(f"This is {plan.describe()}")
        self.system: GammaSystem | CrystalSystem = (
            GammaSystem(plan.system, options, plan.radius, work, name)
            if plan.is_real
            else CrystalSystem(plan.system, options, plan.mesh, work, name)
        )
        self._shifts = Shifts(scissor=options.scissor or 0.0)
        self._in_w = Shifts()

    @cached_property
    def quasiparticles(self) -> Quasiparticles:
        """G₀W₀, and then any iterations with the new levels in G, or in G and W."""
        system = self.system
        kind = self._plan.options.self_consistency
        warnings = list(self._plan.warnings)
        levels = np.array([target.level for target in system.targets])
        statics = levels + system.exchange - system.vxc
        current = levels
        for iteration in range(1, _MOST_ITERATIONS + 1):
            sigma = system.correlation(self._shifts, self._in_w)
            solutions = [
                solve(system.energies[number], sigma[:, number], system.sizes, statics[number], current[number])
                for number in range(len(levels))
            ]
            earlier = current
            current = np.array([solution.energy for solution in solutions])
            self._shifts = Shifts(system.targets, (current - levels).tolist())
            if kind == "none":
                break
            self._in_w = self._shifts if kind == "evgw" else self._in_w
            change = np.abs(current - earlier).max()
            self._work.say(f"Iteration {iteration}: the levels move by up to {change / units.EV:.4f} eV")
            if change < _SELF_CONSISTENT:
                break
        else:
            warnings.append(
                f"the levels are not self-consistent: the last iteration moved one by {change / units.EV:.3f} eV"
            )
        return self._result(solutions, sigma[-1], iteration, (*warnings, *self._doubts(solutions)))

    def adopt(self, corrections: Array) -> None:
        """Take those of another run, shaped like the tables of `Quasiparticles`, in place of a scissor."""
        targets = self.system.targets
        values = [corrections[t.spin, t.kpoint, np.isin(self.system.bands, t.bands)].mean() for t in targets]
        self._shifts = Shifts(targets, values)

    def excitons(self) -> Excitons:
        """On top of the quasiparticles, unless a scissor stands in for them."""
        found = self.quasiparticles if self._plan.options.scissor is None else None
        if isinstance(self.system, GammaSystem):
            return replace(gamma_excitons(self.system, self._shifts, self._in_w, self._work), quasiparticles=found)
        return replace(crystal_excitons(self.system, self._shifts, self._in_w, self._work), quasiparticles=found)

    def _doubts(self, solutions: Sequence[Solution]) -> Iterator[str]:
        pairs = list(zip(self.system.targets, solutions, strict=True))
        if bands := sorted({band + 1 for target, found in pairs if not found.weight for band in target.bands}):
            yield f"no root was found for bands {bands}, which are only linearised: raise spectral_margin"
        if bands := sorted({band + 1 for target, found in pairs if 0 < found.weight < _WEAK for band in target.bands}):
            yield f"the main peak of bands {bands} holds less than half their weight: see the spectral function"

    def _result(
        self, solutions: Sequence[Solution], sigma: Array, iterations: int, warnings: tuple[str, ...]
    ) -> Quasiparticles:
        system = self.system
        plan = self._plan
        owners = np.zeros(system.levels.shape, int)  # the multiplet of each level
        for number, target in enumerate(system.targets):
            owners[target.spin, target.kpoint, np.isin(system.bands, target.bands)] = number

        def table(name: str) -> Array:
            return np.array([getattr(solution, name) for solution in solutions])[owners]

        zero = plan.zero()
        return Quasiparticles(
            kpoints=system.kpoints,
            bands=system.bands,
            filled=tuple(plan.system.filled),
            zero=zero,
            kohn_sham=system.levels - zero,
            vxc=system.vxc[owners],
            exchange=system.exchange[owners],
            energies=table("energy") - zero,
            linearised=table("linearised") - zero,
            renormalisation=table("renormalisation"),
            errors=table("error"),
            extrapolations=table("offset"),
            frequencies=system.energies[owners] - zero,
            correlation=sigma[owners] + table("offset")[..., None],
            basis_size=round(system.sizes[-1]),
            iterations=iterations,
            dielectric_tensor=system.tensor,
            warnings=warnings,
            _ground=plan.system.ground,
            _mesh=None if plan.radius else plan.mesh,
        )
