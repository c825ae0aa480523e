"""qe-path-interpolation: a path file with another number of images, or of a part of the path."""

from qe_core.app.shell import Shell
from qe_core.input import literals
from qe_core.input.plain import Answers
from qe_neb.output.path_file import PathFile, read_path_file

_QUESTIONS = ("atoms", "old images", "new images", "the first image to keep", "the last image to keep")


class Interpolation:
    """The lattice that path_interpolation.x asks for last has no effect, and may be left out."""

    def __init__(self, answers: Answers) -> None:
        rows = [answers.row(f"the number of {question}") for question in _QUESTIONS]
        self._rows = rows
        atoms, old, new, first, last = (row.read(literals.integer, 0, 1, "a whole number")[0] for row in rows)
        names = (answers.row(f"the name of the {age} file").place.text.strip(" \t'\"") for age in ("old", "new"))
        self.source, self.target = names
        self.images = new
        self.first = first
        self.last = last
        self._sizes = {"atoms": atoms, "images": old}
        if not 2 <= new <= 9999:
            raise rows[2].error(f"a path cannot have {new} images", "give from 2 to 9999")
        if not 1 <= first < last <= old:
            fix = f"choose two from 1 to {old}, in order"
            raise rows[3].error(f"images {first} to {last} are no part of this path", fix)

    def old_path(self) -> PathFile:
        path = read_path_file(self.source)
        for row, (what, typed), actual in zip(
            self._rows, self._sizes.items(), path.positions.shape[1::-1], strict=False
        ):
            if typed != actual:
                raise row.error(f"{self.source} has {actual} {what}, not {typed}", f"write {actual}")
        return path


def run(shell: Shell) -> None:
    request = Interpolation(shell.answers())
    new = request.images
    first = request.first
    last = request.last
    shell.write(request.target, request.old_path().resampled(new, first - 1, last - 1).text())
    shell.say(f"Images {first} to {last} of {request.source} were interpolated to {new} in {request.target}.")
    shell.say(f"To go on from it, name it PREFIX.path and set restart_mode = 'restart', num_of_images = {new}.")
