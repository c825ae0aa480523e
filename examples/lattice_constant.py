"""The lattice constant of silicon, from the pressure at three volumes."""

import numpy as np

from qe_pw import calculate, make_input

constants, pressures, result = [5.40, 5.46, 5.52], [], None
for a in constants:
    cell = a / 2 * np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]])
    positions = [[0, 0, 0], [a / 4, a / 4, a / 4]]
    silicon = make_input(cell, ["Si", "Si"], positions, {"Si": "gth-pbe"}, (4, 4, 4, 1, 1, 1), ecutwfc=30, tstress=True)
    result = calculate(silicon, start=result)
    pressures.append(np.trace(result.stress) / 3)
    print(f"a = {a:.2f} Å   E = {result.energy:.6f} Ha   P = {pressures[-1] * 29421:6.2f} GPa")
print(f"zero pressure at a = {np.polyfit(pressures, constants, 2)[-1]:.3f} Å")
