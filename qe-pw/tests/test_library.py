"""`GroundState`, matrix elements and linear response as a program uses them, by identities."""

import json
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from qe_core.hamiltonian.channels.channel import Stack
from qe_core.response import LinearResponse, Perturbation, respond, symmetries_of
from qe_core.states import CHARGE, GroundState, Parts, check_derivatives
from qe_pw import InputError, calculate, make_input, parse_input

PSEUDO = Path(__file__).parents[2] / "testsuite" / "pseudo"
CARBIDE = "Si 28 Si.lda-nc.UPF", "C 12 C.pbe-us.UPF"
PLUS_U = "HUBBARD ortho-atomic\nU C-2p 4\n"
PLUS_V = "HUBBARD atomic\nV C-2p C-2p 2 2 4\nV Si-3p C-2p 1 2 1\n"
SOFT = "input_dft = 'pbe', ecutrho = 60"
MAGNET = "occupations = 'smearing', degauss = 0.05, starting_magnetization(2) = 0.5, tot_charge = 1"
SYSTEMS = {
    "norm-conserving": ((CARBIDE[0], "C 12 gth-lda"), "", ""),
    "ultrasoft": (CARBIDE, SOFT, ""),
    "paw with spin": ((CARBIDE[0], "C 12 O.pbe-paw.UPF"), f"{SOFT}, nspin = 2, {MAGNET}", ""),
    "spin-orbit": (("Si 28 Si.lda-nc.UPF", "C 12 Bi.rel-lda-us.UPF"), f"noncolin = T, lspinorb = T, {MAGNET}", ""),
    "U": (CARBIDE, SOFT, PLUS_U),
    "V": (CARBIDE, SOFT, PLUS_V),
    "meta-GGA": (("Si 28 gth-pbe", "C 12 gth-pbe"), "input_dft = 'tpss'", ""),
    "hybrid": (("Si 28 gth-pbe", "C 12 gth-pbe"), "input_dft = 'pbe0', nqx1 = 1, nqx2 = 1, nqx3 = 1", ""),
    "dispersion": (CARBIDE, f"{SOFT}, vdw_corr = 'd2', london_rvdw(1) = 2.5", ""),
}
each_system = pytest.mark.parametrize("name", SYSTEMS)
each_local_system = pytest.mark.parametrize("name", [name for name in SYSTEMS if name != "hybrid"])


def text_of(species, system, cards, kpoints="automatic\n2 2 2 0 0 0", cutoff=10):
    return f"""&control pseudo_dir = '{PSEUDO}' /
&system ibrav = 2, celldm(1) = 8.6, nat = 2, ntyp = 2, ecutwfc = {cutoff}, {system} /
&electrons conv_thr = 1e-12, diago_full_acc = T /
ATOMIC_SPECIES
{species[0]}
{species[1]}
ATOMIC_POSITIONS alat
Si 0 0 0
C 0.25 0.25 0.25
K_POINTS {kpoints}
{cards}"""


@cache
def ground_of(name, **changes):
    return calculate(parse_input(text_of(*SYSTEMS[name], **changes))).ground_state


@each_system
def test_the_orbitals_of_a_loaded_run_are_eigenstates(name, tmp_path):
    ground_of(name).save(tmp_path / "one.save")
    GroundState.load(tmp_path / "one.save").save(tmp_path / "other.save")
    ground = GroundState.load(tmp_path / "other.save")
    np.testing.assert_allclose(ground.potential(), ground_of(name).potential(), atol=1e-9)
    orbitals = ground.orbitals(1, len(ground.eigenvalues) - 1)[:4]
    np.testing.assert_allclose(orbitals.inner(ground.apply_overlap(orbitals)), np.eye(4), atol=1e-8)
    np.testing.assert_allclose(
        orbitals.inner(ground.apply_hamiltonian(orbitals)), np.diag(orbitals.energies), atol=5e-6
    )


@each_local_system
def test_h_at_a_rotated_k_has_the_same_levels(name):
    """The rotated block keeps the number of its leader, as in the response."""
    ground = ground_of(name)
    (orbitals,) = ground.states_at([0.1, 0.2, 0.35], 4)
    for op in symmetries_of(ground)[1::5]:
        rotated = orbitals.rotated(op, ground.model.basis.space_at(orbitals.kpoint @ op.matrix))
        matrix = rotated.inner(ground.apply_hamiltonian(rotated))
        np.testing.assert_allclose(matrix, np.diag(orbitals.energies), atol=2e-5)


@each_local_system
def test_h_on_a_stack_is_h_on_each_block(name):
    ground = ground_of(name)
    blocks = [block for block in ground.model.basis.blocks if block.spin == 0]
    kets = [block.space.random(3, 0).astype(complex) for block in blocks]
    stack = Stack(blocks)
    images, overlapped = ground.hamiltonian.stack(blocks)(stack.padded(kets), np.arange(len(blocks)))
    singles = [ground.hamiltonian[block].apply(ket) for block, ket in zip(blocks, kets, strict=True)]
    np.testing.assert_allclose(images, stack.padded([h for h, _ in singles]), atol=1e-10)
    np.testing.assert_allclose(overlapped, stack.padded([s for _, s in singles]), atol=1e-10)


@pytest.mark.parametrize(
    ("name", "part"), [("U", "hubbard"), ("V", "hubbard"), ("meta-GGA", "tau"), ("ultrasoft", "hartree")]
)
def test_terms_and_channels_pass_the_checks_that_plugins_get(name, part):
    ground = calculate(parse_input(text_of(*SYSTEMS[name])).replace(nosym=True, conv_thr=1e-6)).ground_state
    mismatches = check_derivatives(ground, part)
    assert len(mismatches) >= 2
    assert not [mismatch for mismatch in mismatches if mismatch.error > 1e-6]


@pytest.mark.parametrize("name", ["norm-conserving", "ultrasoft", "spin-orbit"])
def test_the_velocity_is_the_slope_of_the_bands(name):
    ground = ground_of(name)
    k = np.array([0.11, 0.2, 0.35])
    step = np.array([1.0, -2.0, 0.5]) * 1e-4
    below, here, above = ground.states_at([k - step, k, k + step], 4)
    assert len(below.miller) == len(above.miller)
    slopes = (step @ ground.crystal.reciprocal) @ ground.velocity(here).diagonal(axis1=1, axis2=2)
    np.testing.assert_allclose(slopes, (above.energies - below.energies) / 2, atol=2e-8)
    # Between bands, it is what exp(iq·r) gives for a small q.
    moments = np.abs(ground.elements.plane_wave(above, here, step) * (here.energies[:, None] - here.energies))
    velocities = np.abs(np.tensordot(step @ ground.crystal.reciprocal, ground.velocity(here), 1))
    np.testing.assert_allclose(moments[2:, :2], velocities[2:, :2], atol=0.01 * velocities.max())


def plane_wave(response, component=0):
    """The perturbation exp(iq·r) / √Ω, and the place of that wave."""
    potential = response.zeros(1)[CHARGE]
    wave = int(np.flatnonzero(~response.qpoint.dense.sphere.miller.any(axis=1))[0])
    potential[0, component, wave] = 1
    return Parts({CHARGE: potential}), wave


@pytest.mark.parametrize("frequency", [0.0, 0.02, 0.3 + 0.05j, 0.4j])
@pytest.mark.parametrize("name", ["norm-conserving", "ultrasoft", "spin-orbit"])
def test_independent_electrons_respond_as_the_sum_over_all_states(name, frequency):
    ground = ground_of(name, cutoff=4)
    q = np.array([0.5, 0.0, 0.0]) if name == "spin-orbit" else np.array([0.25, 0.0, 0.1])
    linear = LinearResponse(ground)
    response = linear.at(q, frequency, keeps=lambda op: False, centred=True)
    potential, wave = plane_wave(response)
    found = next(respond(Perturbation(response, potential), 0.0, first_error=1e-13)).output[CHARGE][0, 0, wave]

    def all_states(k):
        (orbitals,) = ground.states_at(k, ground.model.basis.space_at(k).dimension)
        if name == "spin-orbit":
            return orbitals, linear.unperturbed.rule.occupations(orbitals.energies)
        return orbitals, 2.0 * (np.arange(len(orbitals)) < 4)

    expected = 0.0
    for k in np.array(list(product([0, 0.5], repeat=3))):
        for sign in (1, -1):  # each half of the sum, from the side of the occupied state
            source, occupations = all_states(k)
            target, _ = all_states(k + sign * q)
            squares = np.abs(ground.elements.plane_wave(target, source, sign * q)) ** 2
            differences = source.energies - target.energies[:, None] + sign * frequency
            if name == "spin-orbit":
                _, others = all_states(k + sign * q)
                expected += (squares * (occupations - others[:, None]) / differences).sum() / 2
            else:
                expected += (squares * occupations / differences)[4:].sum()
    assert found == pytest.approx(expected / 8 / ground.crystal.volume, rel=2e-5)


def test_the_three_maps_work_without_the_dyson_loop():
    """⟨δV ψ|δψ⟩ = δV · δn for any δψ, and the kernel is Hermitian."""
    response = LinearResponse(ground_of("V"), frozen=["hubbard"]).at([0.25, 0, 0.1], keeps=lambda op: False)
    identity = np.ones((1, 1, 1))
    random = np.random.default_rng(0)

    def noise(shape):
        return random.normal(size=shape) + 1j * random.normal(size=shape)

    potential = Parts({name: noise(part.shape) for name, part in response.zeros(1).items()})
    potential["projectors"] *= 0
    potential = response.invariant(potential, identity)
    images = response.apply(potential)
    changes = [noise(image.shape) for image in images]
    sums = response.new_sums(1)
    for pair, change in zip(response.pairs, changes, strict=True):
        response.accumulate(pair, slice(0, 1), change, sums)
    hubbard_only = Parts({name: part * (name == "hubbard") for name, part in potential.items()})
    pairs = zip(response.pairs, response.apply(hubbard_only), changes, strict=True)
    expected = sum(pair.weight * np.vdot(image, change) for pair, image, change in pairs)
    assert np.vdot(potential["hubbard"], sums["hubbard"][0]) == pytest.approx(expected)

    one, other = (response.density([noise(image.shape) for image in images], identity) for _ in range(2))
    forth = np.vdot(one[CHARGE], response.induced(other, identity)[CHARGE])
    assert forth == pytest.approx(np.vdot(response.induced(one, identity)[CHARGE], other[CHARGE]))


def test_a_uniform_field_makes_a_magnet_precess():
    """Larmor's theorem: without spin-orbit coupling, δH = σx exp(-iωt) gives δm_y = -2i M / ω, whatever the kernel."""
    text = """&control /
&system ibrav = 1, celldm(1) = 7, nat = 1, ntyp = 1, ecutwfc = 12, nbnd = 2
  noncolin = T, starting_magnetization(1) = 1 /
&electrons conv_thr = 1e-13 /
ATOMIC_SPECIES
H 1 gth-lda
ATOMIC_POSITIONS bohr
H 0 0 0
K_POINTS automatic
1 1 1 0 0 0
"""
    ground = calculate(parse_input(text)).ground_state
    frequency = 0.05 + 0.02j
    response = LinearResponse(ground).at([0, 0, 0], frequency, keeps=lambda op: False)
    potential, wave = plane_wave(response, component=1)
    solution = next(step.solution for step in respond(Perturbation(response, potential), 1e-18) if step.solution)
    moment = solution.output[CHARGE][0, 1:, wave] * ground.crystal.volume
    np.testing.assert_allclose(moment, [0, -2j / frequency, 0], atol=0.02)


@pytest.mark.parametrize(("name", "lacking"), [("meta-GGA", "TPSS"), ("hybrid", "exact exchange")])
def test_what_has_no_kernel_is_refused_by_its_name(name, lacking):
    with pytest.raises(InputError, match=f"linear response is not supported with .*{lacking}"):
        LinearResponse(ground_of(name))


def test_a_model_of_format_1_opens_and_a_later_one_is_refused(tmp_path):
    ground_of("V").save(save := tmp_path / "v.save")
    stored = Path(__file__).with_name("model_format_1.json").read_text(encoding="utf-8")
    (save / "model.json").write_text(stored)
    ground = GroundState.load(save)
    (orbitals,) = ground.states_at(ground.kpoints[1], 4)
    np.testing.assert_allclose(orbitals.energies, ground.eigenvalues[0, 1], atol=1e-6)
    (save / "model.json").write_text(json.dumps(json.loads(stored) | {"format": 2}))
    with pytest.raises(InputError, match="format 2"):
        GroundState.load(save).orbitals()


@pytest.mark.parametrize("name", ["U", "V"])
def test_hubbard_terms_are_rebuilt_from_the_xml_alone(name, tmp_path):
    ground_of(name).save(tmp_path / "a.save")
    (tmp_path / "a.save" / "model.json").unlink()
    ground = GroundState.load(tmp_path / "a.save")
    (orbitals,) = ground.states_at(ground.kpoints[1], 4)
    np.testing.assert_allclose(orbitals.energies, ground.eigenvalues[0, 1], atol=1e-6)


def test_a_share_of_exact_exchange_that_only_pw_x_can_change_is_noticed(tmp_path):
    helium = make_input(3 * np.eye(3), ["He"], [[0, 0, 0]], {"He": "gth-pbe"}, ecutwfc=10, input_dft="b3lyp")
    calculate(helium).ground_state.save(save := tmp_path / "a.save")
    (save / "model.json").unlink()
    assert not GroundState.load(save).spec.missing
    xml = save / "data-file-schema.xml"
    xml.write_text(xml.read_text().replace("<exx_fraction>0.2<", "<exx_fraction>0.4<"))
    with pytest.raises(InputError, match="another exx_fraction in B3LYP"):
        GroundState.load(save).orbitals()
