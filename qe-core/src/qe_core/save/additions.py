"""What a run adds to a semilocal, periodic ground state, in the elements that pw.x's XML file has for it."""

import numpy as np

from qe_core.input.settings import Settings
from qe_core.model import Model
from qe_core.save.run import Additions
from qe_core.save.xml_tree import Lines, branch, leaf, leaves
from qe_core.units import RYDBERG

_OWN_PLUGINS = ("hubbard", "dispersion", "isolated", "sawtooth")  # those that have elements of their own
_KERNELS = {"vdW-DF": "VDW1", "vdW-DF2": "VDW2", "rVV10": "VV10"}
_BOUNDARIES = {"makov-payne": "makov_payne", "martyna-tuckerman": "martyna_tuckerman", "2d": "2D"}


def additions(settings: Settings, model: Model) -> Additions:
    plugins, barrier = model.plugins, model.basis.cutoffs.barrier
    boundary, rest = [], []
    if plugins.get("isolated"):
        boundary = branch("boundary_conditions", leaf("assume_isolated", _BOUNDARIES[settings["assume_isolated"]]))
    if barrier:
        rest += branch("ekin_functional", leaves(**{n: settings.as_typed(n) for n in ("ecfixed", "qcutz", "q2sigma")}))
    if plugins.get("sawtooth"):
        field = leaves(
            electric_potential="sawtooth_potential",
            dipole_correction=settings["dipfield"],
            electric_field_direction=settings["edir"],
            potential_max_position=settings["emaxpos"],
            potential_decrease_width=settings["eopreg"],
            electric_field_amplitude=settings["eamp"],
        )
        rest += branch("electric_field", field)
    others = tuple(name for name in plugins.contributors if name not in _OWN_PLUGINS)
    return Additions(_hybrid(model) + _hubbard(model) + _dispersion(settings, model), boundary, rest, others)


def _hybrid(model: Model) -> Lines:
    if not (exchange := model.exchange):
        return []
    options, exact = exchange.options, exchange.exact
    return branch(
        "hybrid",
        leaf("qpoint_grid", "", **dict(zip(("nqx1", "nqx2", "nqx3"), options.mesh, strict=True))),
        leaves(ecutfock=options.cutoff, exx_fraction=exact.fraction, screening_parameter=exact.screening or None),
        leaves(exxdiv_treatment=options.divergence, x_gamma_extrapolation=options.extrapolate),
    )


def _hubbard(model: Model) -> Lines:
    """Version 6.7 has the parameters in Ry here, and none of them with V."""
    if not (hubbard := model.plugins.get("hubbard")):
        return []
    parameters, lines = hubbard.parameters, []
    for tag, fields in {"U": ["u"], "J0": ["j0"], "alpha": ["alpha"], "beta": ["beta"], "J": ["j", "j2", "j3"]}.items():
        for shell in parameters.shells if parameters.form < 2 else ():
            if (values := np.array([getattr(shell, field) for field in fields]) / RYDBERG).any():
                species, _, label = shell.label.rpartition("-")
                lines += leaf(f"Hubbard_{tag}", values, specie=species, label=label)
    return branch(
        "dftU", leaf("lda_plus_u_kind", parameters.form), lines, leaf("U_projection_type", parameters.projection)
    )


def _dispersion(settings: Settings, model: Model) -> Lines:
    kernel = _KERNELS.get(model.functional.non_local)
    method = plugin.method if (plugin := model.plugins.get("dispersion")) else "none"
    if method == "none" and not kernel:
        return []
    names = {"grimme-d2": ("london_s6", "london_rcut"), "grimme-d3": ("dftd3_version", "dftd3_threebody")}.get(
        method, ()
    )
    details = {name: settings[name] for name in names}
    return branch("vdW", leaves(vdw_corr=method, **details, non_local_term=kernel))
