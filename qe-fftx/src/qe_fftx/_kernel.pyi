from qe_fftx.arrays import Array

_Axis = tuple[Array, Array, Array]

def variants() -> list[tuple[str, int]]: ...
def run(
    variant: int,
    operation: int,
    double: bool,
    half: bool,
    rows: int,
    length: int,
    x: _Axis,
    y: _Axis,
    z: _Axis,
    source: Array,
    target: Array,
    grid: Array,
    weights: Array,
    scratch: Array,
    /,
) -> int: ...
