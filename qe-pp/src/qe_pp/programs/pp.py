"""qe-pp."""

from pathlib import Path

from qe_core.input.settings import Settings
from qe_core.shell import Shell
from qe_pp.fields.cuts import VOLUME, check_request, take_cut, whole_cell
from qe_pp.fields.filplot import Field, as_text, weighted_sum
from qe_pp.fields.formats import formatted
from qe_pp.programs.opening import note_sampling, open_saved, read_settings


def run(shell: Shell) -> None:
    settings = read_settings(shell)
    plots = any(settings.table.variables[name].namelist == "plot" for name in settings.entries)
    if plots:
        check_request(settings)
        _files(settings, "")
    elif settings["plot_num"] is None:
        raise settings.error("plot_num", "the input asks for nothing", "give plot_num in &inputpp, or &plot")
    if settings["plot_num"] is None:
        _plot(shell, settings, "", {}, plots)
        return
    from qe_pp.fields.quantities import compute_fields, difference_from_qe

    saved = open_saved(shell, settings)
    if settings["plot_num"] in (3, 5, 10):
        note_sampling(shell, saved)
    if difference := difference_from_qe(saved, settings["plot_num"]):
        shell.note(f"pp.x 6.7 gives other values here: it {difference}")
    for suffix, field in compute_fields(saved, settings):
        file = settings["filplot"] + suffix
        shell.say(f"plot_num = {field.plot_num}", f"Writing data to file  {file}")
        shell.write(file, as_text(field))
        _plot(shell, settings, suffix, {file: field}, plots)


def _files(settings: Settings, suffix: str) -> list[str]:
    named = {index[0]: str(entry.value) for index, entry in settings.entries.get("filepp", {}).items()}
    if suffix or 1 not in named:
        named[1] = settings["filplot"] + suffix
    for number in range(1, settings["nfile"] + 1):
        if number not in named:
            raise settings.error("nfile", f"filepp({number}) is missing", "name each of the nfile files")
    return [named[number + 1] for number in range(settings["nfile"])]


def _plot(shell: Shell, settings: Settings, suffix: str, known: dict[str, Field], plots: bool) -> None:
    files = _files(settings, suffix)
    field = weighted_sum(files, settings.array("weight", len(files)).tolist(), known)
    cut = take_cut(field, settings) if plots else whole_cell(field)
    if shell.flags.json:
        shell.record(**{f"field{suffix}": {"plot_num": field.plot_num, **vars(cut)}})
    if plots:
        parts = formatted(cut, field.setting.crystal, settings["iflag"], settings["output_format"])
        shell.say(f"Min, Max: {cut.values.min():14.6f}{cut.values.max():14.6f}")
        if settings["fileout"]:
            file = files[0] + settings["fileout"] if suffix else settings["fileout"]
            shell.write(file, *parts)
            shell.say(f"Writing data to be plotted to file {file}")
        else:
            shell.print(["".join(part if isinstance(part, str) else part.decode() for part in parts)])
    if shell.picture:
        from qe_pp.pictures.fields import draw_cut

        picture = Path(shell.picture)
        draw_cut(picture.with_stem(picture.stem + suffix), field, cut, settings["iflag"] if plots else VOLUME)
