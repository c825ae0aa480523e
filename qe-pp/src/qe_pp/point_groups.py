"""Point groups and their irreducible representations, computed from the rotations themselves.

Names follow Mulliken's rules (J. Chem. Phys. 23, 1997).
"""

from dataclasses import dataclass

import numpy as np

from qe_fftx.arrays import Array

_ORDER_BY_TRACE = {3: 1, -1: 2, 0: 3, 1: 4, 2: 6}
_ROOT = 3**0.5
# Mulliken leaves open which of three twofold axes is which. These orders give the labels of bands.x.
_TRIADS = np.array(
    [
        [(0, 0, 1), (1, 0, 0), (0, 1, 0)],
        [(1, 0, 0), (0, 1, 1), (0, 1, -1)],
        [(0, 1, 0), (1, 0, -1), (1, 0, 1)],
        [(0, 0, 1), (1, -1, 0), (1, 1, 0)],
        [(0, 0, 1), (1, -_ROOT, 0), (_ROOT, 1, 0)],
        [(0, 0, 1), (_ROOT, -1, 0), (1, _ROOT, 0)],
    ]
)


@dataclass(frozen=True, eq=False)
class PointGroup:
    name: str  # Schoenflies's
    labels: tuple[str, ...]  # of the representations, in the order of the usual tables
    characters: Array  # (representations, rotations)


class _Elements:
    """Each rotation as a sign times a proper rotation of some order about some axis."""

    def __init__(self, rotations: Array) -> None:
        self.proper = np.linalg.det(rotations) > 0
        turns = rotations * np.where(self.proper, 1, -1)[:, None, None]
        self.orders = np.array([_ORDER_BY_TRACE[round(np.trace(turn))] for turn in turns])
        self.axes = np.linalg.svd(turns - np.eye(3))[2][:, -1]
        self.cubic = np.count_nonzero((self.orders == 3) & self.proper) == 8
        self.inversion = self.first((self.orders == 1) & ~self.proper)
        self.mirrors = (self.orders == 2) & ~self.proper
        fold = self.orders.max()
        has_fold = ((self.orders == fold) & self.proper).any()
        # C_s, C_3h and D_3h are a group of proper rotations times a mirror, as others are times inversion.
        self.horizontal = None
        if not has_fold and fold in (2, 6):
            axis = self.axes[self.orders.argmax()]
            self.horizontal = self.first(self.mirrors & (np.abs(self.axes @ axis) > 0.99))
        self.parity = self.horizontal if self.inversion is None else self.inversion
        factor = self.proper | (self.parity is None)
        self.fold = int(self.orders[factor].max())
        # Of several candidates, those closest to z, then y, then x come first.
        self.nearness = np.round(np.abs(self.axes) ** 4 @ [1.0, 1.1, 1.2], 6)
        self.principal = int(
            np.argmax((factor & (self.orders == self.fold)) * (10 * self.proper + self.nearness + 1))
        )
        across = np.abs(self.axes @ self.axes[self.principal]) < 0.01
        self.sideways = factor & (self.orders == 2) & across
        if (self.sideways & self.proper).any():
            self.sideways &= self.proper
        self.triad = self._triad() if self.fold == 2 and self.sideways.any() else []

    def _triad(self) -> list[int]:
        """The three operations of D_2 in order, or the rotation of C_2v and then its mirrors."""
        members = np.array([self.principal, *np.flatnonzero(self.sideways)])
        cosines = np.abs(_TRIADS @ self.axes[members].T) / np.linalg.norm(_TRIADS, axis=2, keepdims=True)
        best = int(cosines.max(axis=2).sum(axis=1).argmax())
        order = members[cosines[best].argmax(axis=1)].tolist()
        if len(set(order)) < 3:  # axes in no special direction
            return list(members)
        if self.proper[members].all():
            return list(order)
        start = order.index(self.principal)
        first, second = (order * 2)[start + 1 : start + 3]
        return [self.principal, second, first] if (best, start) == (3, 0) else [self.principal, first, second]

    @staticmethod
    def first(mask: Array) -> int | None:
        return int(mask.argmax()) if mask.any() else None

    @property
    def name(self) -> str:
        if self.cubic:
            return ("O" if self.fold == 4 else "T") + "_h" if self.parity is not None else self._bare_cubic()
        dihedral, fold = (self.sideways & self.proper).any(), self.fold
        if self.parity is not None:
            if fold == 1:
                return "C_s" if self.inversion is None else "C_i"
            if fold == 3 and self.inversion is not None:
                return "D_3d" if dihedral else "S_6"
            return f"{'D' if dihedral else 'C'}_{fold}h"
        if not self.proper[self.principal]:
            return "D_2d" if dihedral else "S_4"
        return f"D_{fold}" if dihedral else f"C_{fold}{'v' * bool(self.mirrors.any())}"

    def _bare_cubic(self) -> str:
        return "T" if self.fold == 3 else "O" if self.proper.all() else "T_d"

    def label(self, character: Array) -> tuple[tuple[bool, str, str, bool], str]:
        """The place of a representation in the table, and its name."""
        size, main = round(character.real.max()), character[self.principal]
        paired = bool(np.abs(character.imag).max() > 0.1)
        letter = (
            "T" if size == 3 else "E" if size == 2 or paired else "A" if self.cubic or main.real > 0 else "B"
        )
        sideways: Array | list[int] = np.flatnonzero(self.sideways)
        sideways = self.triad[1:2] or sideways[np.argsort(-self.nearness[sideways], kind="stable")]
        index = ""
        if self.cubic:
            index = "" if self.fold == 3 or letter == "E" else "1" if main.real > 0 else "2"
        elif letter == "E":
            index = "" if self.fold < 6 else "1" if main.real > 0 else "2"
        elif self.fold == 2 and self.proper[sideways].any():  # each B keeps one of three equal axes
            kept = character[self.triad].real > 0
            letter, index = ("A", "") if kept.all() else ("B", str(kept.argmax() + 1))
        elif len(sideways):
            index = "1" if character[sideways[0]].real > 0 else "2"
        odd = self.parity is not None and bool(character[self.parity].real < 0)
        mark = "" if self.parity is None else "gu"[odd] if self.inversion is not None else "'" * (1 + odd)
        star = paired and bool(main.imag < 0)
        below = index + mark if mark.isalpha() else index
        name = letter + f"_{below}" * bool(below) + ("" if mark.isalpha() else mark) + "*" * star
        return (odd, letter, index, star), name


def point_group(rotations: Array) -> PointGroup:
    """Of Cartesian rotations (count, 3, 3) that form a group."""
    elements, characters = _Elements(rotations), _characters(rotations)
    places, labels = zip(*map(elements.label, characters), strict=True)
    order = sorted(range(len(places)), key=places.__getitem__)
    return PointGroup(elements.name, tuple(labels[i] for i in order), characters[order])


def _characters(rotations: Array) -> Array:
    """A generic Hermitian sum of classes, acting on the group itself, has one eigenspace per representation.

    Its dimension is d², and its projector holds d χ(g h⁻¹)* / |G| at (g, h).
    """
    count, flat = len(rotations), rotations.reshape(-1, 9)

    def index(products: Array) -> Array:
        return np.asarray((products.reshape(count, count, 9) @ flat.T).argmax(axis=-1))

    inverses = rotations.swapaxes(1, 2)
    quotients = index(rotations[:, None] @ inverses)
    classes = index(rotations[:, None] @ rotations @ inverses[:, None]).min(axis=0)
    generic = np.exp(1j * (classes + 1.0) ** 2)[quotients]
    values, vectors = np.linalg.eigh(generic + generic.conj().T)
    spaces = np.split(vectors, np.flatnonzero(np.diff(values) > 1e-7) + 1, axis=1)
    identity = int(np.trace(rotations, axis1=1, axis2=2).argmax())
    return np.array([count * own.conj() @ own[identity] / np.sqrt(own.shape[1]) for own in spaces])
