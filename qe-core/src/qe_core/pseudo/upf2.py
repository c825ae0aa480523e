"""UPF version 2, in which the header is a set of attributes. Energies in the file are in Rydberg."""

import numpy as np

from qe_core.pseudo.augmentation import allowed_multipoles, split_by_multipole
from qe_core.pseudo.data import AtomicOrbital, PawData, Projector, Pseudopotential, RadialMesh
from qe_core.pseudo.sections import Section, read_numbers
from qe_core.units import RYDBERG
from qe_fftx.arrays import Array


def read_upf2(file: Section) -> Pseudopotential:
    header = file.one("PP_HEADER")
    size = header.integer("mesh_size")
    grid = file.one("PP_MESH")
    mesh = RadialMesh(grid.one("PP_R").numbers(size), grid.one("PP_RAB").numbers(size))
    coulomb, paw = header.flag("is_coulomb"), header.flag("is_paw")
    count = 0 if coulomb else header.integer("number_of_proj")
    nonlocal_part = file.one("PP_NONLOCAL") if count else Section("", {}, "")

    betas = _counted(nonlocal_part, "PP_BETA", count)
    projectors = tuple(
        Projector(beta.integer("angular_momentum"), _padded(beta, size), j)
        for beta, j in zip(betas, _total_momenta(file, "PP_RELBETA", "jjj", count), strict=True)
    )
    reach = max((beta.integer("cutoff_radius_index", 0) or size for beta in betas), default=0)
    augmentation, paw_data = {}, None
    if count and (paw or header.flag("is_ultrasoft")):
        section = nonlocal_part.one("PP_AUGMENTATION")
        augmentation = _augmentation(section, mesh, [p.ell for p in projectors])
        if paw:
            paw_data = _paw(file, section.integer("cutoff_r_index"), count, size)
            reach = max(reach, paw_data.reach)

    return Pseudopotential(
        element=header.text("element", ""),
        valence=header.real("z_valence"),
        functional=header.text("functional"),
        mesh=mesh,
        local=None if coulomb else RYDBERG * file.one("PP_LOCAL").numbers(size),
        density=file.one("PP_RHOATOM").numbers(size),
        projectors=projectors,
        coupling=RYDBERG
        * (nonlocal_part.one("PP_DIJ").numbers(count**2) if count else np.zeros(0)).reshape(count, count),
        reach=min(reach, size),
        augmentation=augmentation,
        core=file.one("PP_NLCC").numbers(size) if header.flag("core_correction") else None,
        orbitals=_orbitals(file, header.integer("number_of_wfc", 0), size),
        paw=paw_data,
        suggested_cutoffs=(RYDBERG * header.real("wfc_cutoff", 0), RYDBERG * header.real("rho_cutoff", 0)),
    )


def _counted(parent: Section, name: str, count: int) -> list[Section]:
    sections = parent.all(name) if count else []
    if len(sections) < count:
        raise ValueError(f"it has {len(sections)} <{name}> where the header promises {count}")
    return sections[:count]


def _padded(section: Section, size: int) -> Array:
    """Some writers stop a function where it ends."""
    values = section.numbers(min(section.integer("size", size), size))
    return np.pad(values, (0, size - len(values)))


def _total_momenta(file: Section, name: str, attribute: str, count: int) -> list[float | None]:
    if not file.one("PP_HEADER").flag("has_so"):
        return [None] * count
    return [section.real(attribute) for section in _counted(file, name, count)]


def _orbitals(file: Section, count: int, size: int) -> tuple[AtomicOrbital, ...]:
    return tuple(
        AtomicOrbital(
            chi.integer("l"), _padded(chi, size), chi.real("occupation", 0), chi.text("label", ""), j
        )
        for chi, j in zip(
            _counted(file, "PP_CHI", count), _total_momenta(file, "PP_RELWFC", "jchi", count), strict=True
        )
    )


def _pair(section: Section) -> tuple[int, int]:
    suffixes = section.name.split(".")[1:3] or [section.text("first_index"), section.text("second_index")]
    first, second = sorted(int(index) - 1 for index in suffixes)
    return first, second


def _augmentation(section: Section, mesh: RadialMesh, ells: list[int]) -> dict[tuple[int, int, int], Array]:
    """Functions that are marked as null, or left out, are zero."""
    if section.flag("q_with_l"):
        given = {(*_pair(q), q.integer("angular_momentum")): q for q in section.all("PP_QIJL")}
        return {
            key: _padded(given[key], len(mesh))
            for i in range(len(ells))
            for j in range(i, len(ells))
            for ell in allowed_multipoles(ells[i], ells[j])
            if (key := (i, j, ell)) in given and not given[key].flag("is_null")
        }
    charges = {_pair(q): _padded(q, len(mesh)) for q in section.all("PP_QIJ") if not q.flag("is_null")}
    polynomials, radii = {}, np.zeros(0)
    if terms := section.integer("nqf", 0):
        radii = read_numbers(section.one("PP_RINNER").body)
        shape = (len(ells), len(ells), len(radii), terms)
        table = section.one("PP_QFCOEF").numbers(int(np.prod(shape))).reshape(shape)
        polynomials = {(i, j): table[j, i] for i, j in charges}
    return split_by_multipole(mesh.r, ells, charges, polynomials, radii)


def _paw(file: Section, reach: int, count: int, size: int) -> PawData:
    waves, paw, header = file.one("PP_FULL_WFC"), file.one("PP_PAW"), file.one("PP_HEADER")

    def read(name: str) -> Array:
        return np.array([section.numbers(size) for section in _counted(waves, name, count)])

    return PawData(
        all_electron_waves=read("PP_AEWFC"),
        pseudo_waves=read("PP_PSWFC"),
        all_electron_core=paw.one("PP_AE_NLCC").numbers(size),
        occupations=paw.one("PP_OCCUPATIONS").numbers(count),
        core_energy=RYDBERG * paw.real("core_energy", 0),
        reach=reach,
        highest_ell=header.integer("l_max_rho", 2 * header.integer("l_max")),
        small_components=read("PP_AEWFC_REL") if header.flag("has_so") else None,
    )
