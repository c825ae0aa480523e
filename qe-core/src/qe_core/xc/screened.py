"""The short-range part of PBE exchange, which HSE replaces in part by exact exchange.

F(s, ν) = -8/9 ∫ y J(s, y) erfc(νy) dy, with ν = ω / k_F and the model hole J of Ernzerhof and Perdew
(J. Chem. Phys. 109, 3313, 1998); Heyd, Scuseria and Ernzerhof, J. Chem. Phys. 118, 8207 (2003).
"""

import numpy as np

from qe_core.xc.expression import Value, evaluated_at
from qe_core.xc.local import Gas

_A = 1.0161144
_B = -0.37170836
_C = -0.077215461
_D = 0.57786348
_E = -0.051955731
# erfc(x) ≈ polynomial · exp(-b x²). The functional is defined with it in the hole's first term.
_ERFC = (
    *(1.0, -1.128223946706117, 1.452736265762971, -1.243162299390327, 0.971824836115601),
    *(-0.568861079687373, 0.246880514820192, -0.065032363850763, 0.008401793031216),
)
_ERFC_EXPONENT = 1.455915450052607

# That term is integrated by the trapezoidal rule in t, where ln y = 1 + 2.5 sinh t.
_T, _STEP = np.linspace(-1.7, 2.4, 52, retstep=True)
_Y = np.exp(1 + 2.5 * np.sinh(_T))
_TAIL = _A * (np.exp(-_D * _Y**2) - 1 / (1 + 4 / 9 * _A * _Y**2)) * 2.5 * np.cosh(_T) * _STEP


def short_range_enhancement(s2: Value, nu: Value) -> Value:
    """Over the exchange energy of the uniform gas."""
    large = evaluated_at(s2, np.maximum(s2, 8.3**2))  # the published code saturates s there
    s2 = (s2 <= 8.3**2) * s2 + (s2 > 8.3**2) * (8.572844 - 18.796223 / large) ** 2
    s4 = s2**2
    h = (0.00979681 * s2 + 0.0410834 * s4) / (1 + s4 * (0.187440 + 0.00120824 * s2**0.5 + 0.0347188 * s2))
    width = s2 * h
    quadratic = _C * (1 + s2 * (6.4753871 * h + 0.47965830))

    tail = 0.0
    tail_charge = 0.0
    for y, weight in zip(_Y.tolist(), _TAIL.tolist(), strict=True):
        x = evaluated_at(nu * y, np.minimum(nu * y, 12.0))
        series = 0.0
        gaussian = np.exp(-(y**2) * width)
        for coefficient in reversed(_ERFC):
            series = series * x + coefficient
        tail = tail + weight * gaussian * series * np.exp(-_ERFC_EXPONENT * x**2)
        tail_charge = tail_charge + weight * y * gaussian

    # The last coefficient makes the hole hold one electron: ∫ y² J dy = -3π/4.
    spread = _D + width
    moment = np.pi**0.5 / 4 / spread**1.5
    quartic = -(0.75 * np.pi + tail_charge + moment * (_B + 1.5 * quadratic / spread)) * spread**2 / (3.75 * moment)
    chi = nu / np.sqrt(spread + nu**2)
    core = (
        _B * (1 - chi) / (2 * spread)
        + quadratic * (2 - 3 * chi + chi**3) / (4 * spread**2)
        + quartic * (8 - 15 * chi + 10 * chi**3 - 3 * chi**5) / (8 * spread**3)
    )
    return -8 / 9 * (tail + core)


def gaussian_enhancement(whole: Value, gas: Gas, exponent: float) -> Value:
    """The enhancement factor for the interaction exp(-exponent r²), given the `whole` one of a GGA.

    Song, Yamashita and Hirao, J. Chem. Phys. 135, 071103 (2011). The hole is that of a uniform gas whose Fermi
    wavevector gives the GGA's energy. The potential of pw.x counts the dependence on s twice, and so is not the
    derivative of this energy.
    """
    b = np.sqrt(whole * exponent) / gas.fermi_wavevector
    decay = np.expm1(-1 / b**2)
    bracket = np.sqrt(np.pi) * _erf(1 / b) + (b - 2 * b**3) * decay - 2 * b
    return whole * b * 2 / 3 * np.sqrt(np.pi / exponent) * bracket


def _erf(x: Value) -> Value:
    """By quadrature, since formulas know only elementary functions. From 5.5 on it is one."""
    x = evaluated_at(x * (x < 5.5), np.minimum(x, 5.5))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    bells = (weight * np.exp(-(((1 + node) / 2) ** 2) * x * x) for node, weight in zip(nodes, weights, strict=True))
    return x * sum(bells) / np.sqrt(np.pi)
