"""From a job to the method that moves its atoms."""

from dataclasses import replace

import numpy as np

from qe_core.input.settings import Settings
from qe_core.ions import thermostats
from qe_core.ions.dynamics import Brownian, Verlet, thermal_velocities
from qe_core.ions.elements import standard_mass
from qe_core.ions.inertial import Inertial, Steering
from qe_core.ions.landscape import Landscape
from qe_core.ions.mover import Mover
from qe_core.ions.particles import Particles
from qe_core.ions.piston import Piston
from qe_core.ions.quasi_newton import QuasiNewton, Trust
from qe_core.ions.relaxation import Errors, Optimiser, Relaxation
from qe_core.support.errors import InputError
from qe_core.support.units import AMU, KELVIN, TERAHERTZ
from qe_fftx.arrays import Array
from qe_pw.input.motion import Motion, starting_temperature, starts_thermal
from qe_pw.setup.builder import Job

_FIRE = ("fire_alpha_init", "fire_falpha", "fire_nmin", "fire_f_inc", "fire_f_dec", "fire_dtmax")


def elements(job: Job) -> list[str]:
    return [kind.pseudo.element for kind in job.model.species]


def choose_mover(job: Job, motion: Motion) -> Mover:
    settings = job.source.settings
    crystal = job.basis.crystal
    for name in ("ion_dynamics", "cell_dynamics"):
        if settings[name] == "ipi":
            raise settings.error(name, f"{name} = 'ipi' needs a server to move the atoms", "run with --ipi ADDRESS")
    if not job.plugins.translation_invariant:
        motion = replace(motion, freedom=replace(motion.freedom, shifts=True))
    if motion.relaxes:
        return _relaxation(job, motion)
    if motion.method == "langevin":
        particles = Particles(np.ones(crystal.size), motion.freedom)
        return Brownian(crystal, particles, settings["dt"], settings["tempw"] * KELVIN, settings["random_seed"])
    return _verlet(job, motion)


def _relaxation(job: Job, motion: Motion) -> Relaxation:
    settings = job.source.settings
    operations = job.model.symmetry.operations
    if (pull := job.source.external_forces) is not None:
        net = pull.sum(axis=0) * motion.freedom.movable.all(axis=0) * (not motion.freedom.shifts)
        if np.abs(net).max() > settings["forc_conv_thr"]:
            cause = "the ATOMIC_FORCES do not sum to zero and no atom is fixed, so there is no minimum"
            raise settings.error("calculation", cause, "balance them, or fix an atom")
    landscape = Landscape(job.basis.crystal, elements(job), motion.freedom, operations, settings["press"])
    trust = Trust(*(settings[f"trust_radius_{name}"] for name in ("ini", "min", "max")))
    optimiser: Optimiser = QuasiNewton(landscape, trust)
    if motion.method != "bfgs":
        steering = Steering(*(settings[name] for name in _FIRE)) if motion.method == "fire" else None
        optimiser = Inertial(landscape, min(trust.first, trust.most), steering)
    thresholds = Errors(*(settings[f"{name}_conv_thr"] for name in ("etot", "forc", "press")))
    return Relaxation(landscape, optimiser, thresholds)


def _verlet(job: Job, motion: Motion) -> Verlet:
    settings = job.source.settings
    crystal = job.basis.crystal
    particles = Particles(_masses(job), motion.freedom)
    seed = settings["random_seed"]
    velocities = np.zeros((crystal.size, 3)) if motion.velocities is None else motion.velocities
    if motion.velocities is None and starts_thermal(settings):
        velocities = thermal_velocities(crystal, particles, starting_temperature(settings) * KELVIN, seed)
    piston = None
    if motion.freedom.moves_cell:
        invariant = motion.cell_method == "w"
        default = 0.75 * particles.masses.sum() / np.pi**2 / (crystal.volume ** (2 / 3) if invariant else 1)
        mass = AMU * settings["wmass"] if settings["wmass"] else default
        piston = Piston(motion.freedom.cell.changes, mass, settings["press"], invariant=invariant)
    degrees = settings["ndega"] + 3 * crystal.size * (settings["ndega"] < 0)
    if settings["ndega"] and degrees < 1:
        raise settings.error("ndega", "ndega leaves no degree of freedom", "raise it, or leave it out")
    dt = settings["dt"]
    thermostat = _thermostat(settings)
    # Beeman's positions are Verlet's, except that pw.x takes the force before the first step to be zero.
    head_start = dt / 6 if motion.method == "beeman" else 0.0
    return Verlet(crystal, particles, dt, velocities, thermostat, seed, piston, degrees, head_start, _of_cell(settings))


def _of_cell(settings: Settings) -> thermostats.Thermostat:
    """One Nosé-Hoover thermostat for all free components of the cell."""
    if settings["cell_temperature"] != "nose":
        return thermostats.Thermostat()
    frequency = settings["fnoseh"] * TERAHERTZ
    return thermostats.NoseHooverChain.at_rest(settings["temph"] * KELVIN, np.array([frequency]))


def _masses(job: Job) -> Array:
    """As in pw.x, a mass that is not positive stands for the element's own."""
    masses = []
    for line, element in zip(job.source.species, elements(job), strict=True):
        masses.append(line.mass * AMU if line.mass > 0 else standard_mass(element))
        if not masses[-1]:
            raise InputError(f"{line.label} has no mass", fix="give it in ATOMIC_SPECIES", place=line.place)
    return np.array(masses)[job.basis.crystal.kinds]


def _thermostat(settings: Settings) -> thermostats.Thermostat:
    target = settings["tempw"] * KELVIN
    period = settings["nraise"]
    match settings["ion_temperature"]:
        case "rescaling":
            return thermostats.Window(target, settings["tolp"] * KELVIN)
        case "rescale-v":
            return thermostats.PeriodicRescaling(target, period)
        case "rescale-t":
            return thermostats.Ramp(period, factor=settings["delta_t"])
        case "reduce-t":
            return thermostats.Ramp(period, increment=settings["delta_t"] * KELVIN)
        case "berendsen":
            return thermostats.Berendsen(target, period)
        case "andersen":
            return thermostats.Andersen(target, period)
        case "svr":
            return thermostats.StochasticRescaling(target, period)
        case "nose":
            terahertz = settings.array("fnosep", max(settings["nhpcl"], 1))
            terahertz = np.where(terahertz > 0, terahertz, terahertz[0] if terahertz[0] > 0 else 1.0)
            return thermostats.NoseHooverChain.at_rest(target, terahertz * TERAHERTZ)
    return thermostats.Thermostat()
