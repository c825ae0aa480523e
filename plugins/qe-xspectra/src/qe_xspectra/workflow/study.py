"""The X-ray spectrum of an element in a structure: each of its sites with a core hole, aligned by total energies."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import numpy as np

from qe_core import InputError
from qe_core.crystal import even_mesh
from qe_core.plugins import Array, Pseudopotential, units
from qe_core.pseudo import load_pseudopotential
from qe_pw import Input, Result
from qe_xspectra import api
from qe_xspectra.edges import EDGES, Edge
from qe_xspectra.output import MEGABARN
from qe_xspectra.workflow.hole_input import with_core_hole
from qe_xspectra.workflow.supercell import supercell_matrix, symmetry_of

if TYPE_CHECKING:
    from qe_workflows import Study

_SMEARING = 0.01  # in Ry, for the one excited electron of an insulator
_CORE_TABLE = "core.wfc"


@dataclass(frozen=True, eq=False)
class Site:
    """One of the inequivalent atoms, after the scf run with its core hole."""

    atom: int
    multiplicity: int
    source: Input
    result: Result
    limit: float  # the level that parts the states which are full without the hole from the others
    onset: float  # the lowest of those others
    energy: float  # of the whole system with the core electron in that state


def xanes(
    study: "Study",
    *,
    element: Annotated[str, "the absorbing element"],
    edge: Annotated[str, "K, L1, L2 or L3 (default: K)"] = "K",
    width: Annotated[float, "the half width of the lines in eV (default: 0.5)"] = 0.5,
    window: Annotated[tuple[float, float], "the energies in eV from the onset (default: -5 30)"] = (-5.0, 30.0),
    distance: Annotated[float | None, "the least between core holes in Å (default: by the protocol)"] = None,
    charged: Annotated[bool, "remove the excited electron, in place of keeping it in the lowest empty state"] = False,
) -> None:
    """The X-ray absorption spectrum near one edge of an element, with a core hole."""
    element = element.capitalize()
    level = _checked_edge(study, element, edge)
    distance = study.by_protocol(6.0, 8.0, 10.0) if distance is None else distance
    if not (0.01 <= width < 100 and -100 < window[0] < window[1] < 300 and 0 < distance < 30):
        raise InputError("the width, the window or the distance is out of range", fix="the first two are in eV")
    ground = study.ground_state()
    crystal = study.input.crystal
    rotations, leaders = symmetry_of(crystal)
    matrix = supercell_matrix(crystal, rotations, distance * units.ANGSTROM)
    study.write(_CORE_TABLE, _core_table(_pseudopotential(study, ground, element, None)[1]))
    file, pseudo = _pseudopotential(study, ground, element, level.shell)
    cells = round(abs(np.linalg.det(matrix)))
    sites = []
    for atom, multiplicity in zip(*np.unique(leaders, return_counts=True), strict=True):
        if study.input.symbols[atom] == element:
            source = _settled(study, with_core_hole(study.input, matrix, atom, file, float(charged)), pseudo)
            result = study.calculate(f"hole-{atom + 1}", source)
            levels = _levels(study, ground, result, cells, charged=charged)
            sites.append(Site(int(atom), int(multiplicity), source, result, *levels))

    offsets = np.linspace(*window, min(int(4 * (window[1] - window[0]) / width) + 1, 5000)) * units.EV
    shifts = np.array([site.energy for site in sites]) - min(site.energy for site in sites)
    turns = crystal.lattice.T @ rotations @ np.linalg.inv(crystal.lattice.T)
    photons = offsets + (level.energy(element) or 0.0)
    tensors = [
        np.einsum("oai,ijp,obj->abp", turns, _per_photon(study, site, level, offsets - shift, width), turns)
        for site, shift in zip(sites, shifts, strict=True)
    ]
    _report(study, sites, shifts, photons, np.array(tensors) * photons / len(turns))
    study.report("edge", f"{element} {level.name}", title="Edge")
    study.report("supercell", matrix)
    study.report("atoms", cells * crystal.size, title="Atoms in the supercell")
    study.note("the lowest onset is put at the tabulated edge, so shift the whole spectrum to meet a measured one")
    study.cite("M. Taillefumier et al., Phys. Rev. B 66, 195107 (2002)", "X-ray spectra without empty states")
    study.cite("D. R. Hamann, Phys. Rev. B 88, 085117 (2013)", "the pseudopotential with the core hole")
    if not charged:
        study.cite("D. Prendergast and G. Galli, Phys. Rev. Lett. 96, 215502 (2006)", "the excited electron")


def _checked_edge(study: "Study", element: str, name: str) -> Edge:
    source = study.input
    if element not in source.symbols:
        fix = f"choose one of {', '.join(dict.fromkeys(source.symbols))}"
        raise InputError(f"the structure has no {element[:20]}", fix=fix)
    if name.lower() not in EDGES or EDGES[name.lower()].energy(element) is None:
        raise InputError(f"there is no {name[:20]} edge of {element}", fix="the edges are K, and from Ne on L1, L2, L3")
    if source.has_exact_exchange or source.settings["noncolin"]:
        raise InputError("X-ray spectra are not supported with hybrids or spinors", fix="use a GGA, or DFT+U")
    return EDGES[name.lower()]


def _pseudopotential(study: "Study", ground: Result, element: str, hole: str | None) -> tuple[Path, Pseudopotential]:
    """One from qe-atomic, with the data to rebuild the states near the nucleus, as a file in the folder."""
    name = f"{element}-{hole or 'no'}-hole"

    def make() -> dict[str, Array]:
        try:
            from qe_atomic import make_pseudopotential
        except ImportError:
            raise InputError("a core hole needs qe-atomic", fix="pip install 'qe-xspectra[workflows]'") from None
        dataset = make_pseudopotential(element, functional=study.input.functional, core_hole=hole, gipaw=True)
        with TemporaryDirectory() as folder:
            dataset.write(path := Path(folder, "new.UPF"))
            texts = {"file": path.read_bytes(), "warnings": "\n".join(dataset.warnings).encode() + b"\n"}
        return {key: np.frombuffer(text, np.uint8) for key, text in texts.items()}

    made = study.step(name, make, ground, {})
    for warning in filter(None, made["warnings"].tobytes().decode().splitlines()):
        study.warn(f"{name}.UPF: {warning}")
    path = study.write(f"{name}.UPF", made["file"].tobytes().decode()).absolute()
    return path, load_pseudopotential(path.name, path.parent)


def _core_table(pseudo: Pseudopotential) -> str:
    """The orbitals as filecore has them."""
    assert pseudo.gipaw
    tables = [zip(pseudo.mesh.r, orbital.values, strict=True) for orbital in pseudo.gipaw.core[:3]]
    blocks = ["".join(f"{r:.10e} {value:.10e}\n" for r, value in table) for table in tables]
    return "# r in bohr, and r times the core orbitals of the atom without a hole\n" + "\n".join(blocks)


def _settled(study: "Study", source: Input, pseudo: Pseudopotential) -> Input:
    """With the cutoffs that the new file needs, smearing, and k-points."""
    names = ("ecutwfc", "ecutrho")
    needed = [cutoff / units.RYDBERG for cutoff in pseudo.suggested_cutoffs]
    if "ecutwfc" not in study.options:
        cutoffs = np.maximum([source.settings.as_typed(name) for name in names], needed)
        source = study.adjusted(source, **dict(zip(names, cutoffs.tolist(), strict=True)))
    elif source.settings.as_typed("ecutwfc") < needed[0]:
        study.warn(f"the pseudopotential with the core hole asks for ecutwfc = {needed[0]:.0f} Ry")
    if source.settings["occupations"] != "smearing":
        source = source.replace(occupations="smearing", smearing="gaussian", degauss=_SMEARING)
    # Even at Γ alone the orbitals are complex, since xspectra.x misreads a run with real ones.
    kpoints = _mesh(study, source, 2.0 if study.is_insulator else 1.0)
    return source.replace(kpoints=kpoints, tstress=False, tprnfor=False, conv_thr=study.by_protocol(1e-6, 1e-7, 1e-8))


def _mesh(study: "Study", source: Input, coarser: float) -> list[int]:
    """That of a supercell, with steps so many times as long as those of the small cell."""
    small = study.input
    sizes = getattr(small.sampling, "sizes", (1, 1, 1))
    spacing = (np.linalg.norm(small.crystal.reciprocal, axis=1) / sizes).max()
    return [int(size) for size in even_mesh(source.crystal, coarser * spacing)]


def _levels(study: "Study", ground: Result, result: Result, cells: int, *, charged: bool) -> tuple[float, float, float]:
    """The `limit`, `onset` and `energy` of a site. A metal, or a gap that the hole has closed, has the Fermi level."""
    onset = max(result.fermi_levels)
    fermi_level = onset
    limit = onset
    counts = cells * np.rint(ground.occupations[:, 0].sum(axis=1)).astype(int)
    if study.is_insulator and counts.max() < result.eigenvalues.shape[2]:
        by_spin = list(zip(result.eigenvalues, counts, strict=True))
        highest = max(levels[:, :count].max(initial=-np.inf) for levels, count in by_spin)
        lowest = min(levels[:, count].min() for levels, count in by_spin)
        if lowest > highest:
            limit = (highest + lowest) / 2
            onset = lowest
    # The run has left the electron at the Fermi level, or has taken it to the zero of the levels.
    assert result.energy is not None
    return float(limit), float(onset), float(result.energy + onset - (0 if charged else fermi_level))


def _per_photon(study: "Study", site: Site, edge: Edge, offsets: Array, width: float) -> Array:
    """The tensor of a site over the energy of the photon, at energies from its onset."""
    mesh = _mesh(study, site.source, 0.75)
    first, last = np.round((offsets[[0, -1]] + site.onset - site.limit) / units.EV, 6).tolist()
    main = {"edge": edge.name, "xiabs": int(site.source.crystal.kinds[0]) + 1, "xe0": round(site.limit / units.EV, 6)}
    main |= {"xniter": 5000, "xcheck_conv": 50, "xerror": study.by_protocol(0.02, 0.005, 0.001)}
    plot = {"xnepoint": len(offsets), "xemin": first, "xemax": last, "xgamma": width, "cut_occ_states": True}

    def compute() -> dict[str, Array]:
        core = study.folder / _CORE_TABLE
        spectrum = api.xanes(site.result, mesh, communicator=study.communicator, filecore=core, **main, **plot)
        return {"tensor": spectrum.tensor / spectrum.photon_energies, "error": np.array([spectrum.error])}

    name = f"site-{site.atom + 1}"
    namelists = [
        study.namelist("input_xspectra", site.result, **main, x_save_file=f"{name}.sav"),
        study.namelist("plot", None, **plot, xanes_file=f"{name}.dat"),
        study.namelist("pseudos", None, filecore=_CORE_TABLE),
        study.namelist("cut_occ", None),
    ]
    found = study.step(
        name, compute, site.result, {"xspectra.x": "".join(namelists) + "{} {} {} 0 0 0\n".format(*mesh)}
    )
    if found["error"][0] > study.by_protocol(0.02, 0.005, 0.001):
        study.warn(f"the spectrum of atom {site.atom + 1} is not converged: take a larger --width")
    return found["tensor"]


def _report(study: "Study", sites: list[Site], shifts: Array, photons: Array, tensors: Array) -> None:
    """`tensors` are those of each site, averaged over its equivalent atoms."""
    multiplicities = np.array([site.multiplicity for site in sites])
    shares = multiplicities / multiplicities.sum()
    tensor = np.tensordot(shares, tensors, 1) / MEGABARN
    by_site = np.einsum("saap->sp", tensors) / 3 / MEGABARN
    powder = shares @ by_site
    energies = photons / units.EV
    study.report("peak", energies[powder.argmax()], "eV", "Highest peak", 1)
    study.report("energies", energies, "eV")
    for name, values in (("powder", powder), ("tensor", tensor), ("site_spectra", by_site)):
        study.report(name, values, "Mb")
    study.report("sites", [site.atom + 1 for site in sites])
    study.report("multiplicities", multiplicities)
    study.report("shifts", shifts / units.EV, "eV")
    rows = [[site.atom + 1, site.multiplicity, shift / units.EV] for site, shift in zip(sites, shifts, strict=True)]
    study.table("The sites", ["Atom", "Equivalent atoms", "Shift of the onset (eV)"], rows, 2)
    columns = np.column_stack([energies, powder, *(tensor[a, b] for a, b in zip(*np.triu_indices(3), strict=True))])
    lines = ["".join(f"{value:15.7g}" for value in row) for row in columns]
    study.write(
        "xanes.dat", "\n".join(["# Energy (eV); in Mb for each atom: powder, xx, xy, xz, yy, yz, zz", *lines, ""])
    )
    with study.figure("xanes", "The cross-section of a powder, for each atom of the element.", 5.4, 3.0) as drawing:
        axes = drawing.subplots()
        axes.plot(energies, powder, color="black", label="all")
        for site, part in zip(sites, shares[:, None] * by_site, strict=True) if len(sites) > 1 else ():
            axes.plot(energies, part, lw=0.9, label=f"atom {site.atom + 1}")
        axes.set(xlabel="Photon energy (eV)", ylabel="Cross-section (Mb)", xmargin=0)
        if len(sites) > 1:
            axes.legend()
