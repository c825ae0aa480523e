"""qe-path-interpolation: a path file with another number of images, or of a part of the path."""

from qe_core.input import literals
from qe_core.shell import Shell
from qe_neb.path_file import read_path_file

_QUESTIONS = ("atoms", "old images", "new images", "the first image to keep", "the last image to keep")


def run(shell: Shell) -> None:
    """The lattice that path_interpolation.x asks for last has no effect, and may be left out."""
    answers = shell.answers()
    rows = [answers.row(f"the number of {question}") for question in _QUESTIONS]
    atoms, old, new, first, last = (row.read(literals.integer, 0, 1, "a whole number")[0] for row in rows)
    source, target = (answers.row(f"the name of the {age} file").place.text.strip(" \t'\"") for age in ("old", "new"))
    path = read_path_file(source)
    for row, typed, actual, what in zip(
        rows, (atoms, old), path.positions.shape[1::-1], ("atoms", "images"), strict=False
    ):
        if typed != actual:
            raise row.error(f"{source} has {actual} {what}, not {typed}", f"write {actual}")
    if not 2 <= new <= 9999:
        raise rows[2].error(f"a path cannot have {new} images", "give from 2 to 9999")
    if not 1 <= first < last <= old:
        raise rows[3].error(
            f"images {first} to {last} are no part of this path", f"choose two from 1 to {old}, in order"
        )
    shell.write(target, path.resampled(new, first - 1, last - 1).text())
    shell.say(f"Images {first} to {last} of {source} were interpolated to {new} in {target}.")
    shell.say(f"To go on from it, name it PREFIX.path and set restart_mode = 'restart', num_of_images = {new}.")
