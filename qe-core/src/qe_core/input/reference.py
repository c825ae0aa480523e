"""The reference page of a program's variables, in Markdown."""

from qe_core.input.table import Table, Variable, listing, spell

_INTRODUCTION = """\
<!-- Generated from the table of variables. Edit the table, not this page. -->

# Variables of {program}

| Status | Meaning |
| --- | --- |
| honoured | It does what it does in {program}. |
| harmless | It is accepted: it only chooses an algorithm, or has no effect on what can be run. |
| unsupported | It is refused by name, unless it has its default or the switch that it needs is off. |
| plugin | It is honoured, by the plugin of that name. |
"""


def reference_page(table: Table) -> str:
    lines = [_INTRODUCTION.format(program=table.program)]
    for namelist in table.namelists:
        lines += [f"## &{namelist}", "", "| Variable | Type | Default | Status | Meaning |", "| --- " * 5 + "|"]
        lines += [_row(variable) for variable in table.variables.values() if variable.namelist == namelist]
        lines.append("")
    lines += ["## Cards", "", "| Card | Status | Meaning |", "| --- " * 3 + "|"]
    lines += [f"| `{name}` | {status} | {_sentence(text)} |" for name, (status, text) in table.cards.items()]
    return "\n".join(lines) + "\n"


def _row(variable: Variable) -> str:
    name = variable.name + (f"({', '.join(map(str, variable.shape))})" if variable.shape else "")
    kind = ", ".join(filter(None, (variable.type, variable.unit)))
    default = "" if variable.default is None else f"`{spell(variable.default)}`"
    if variable.environment:
        default = f"`${variable.environment}`, else {default}"
    choices = ", ".join(
        " = ".join(map(repr, choice.split("|"))) if isinstance(choice, str) else str(choice)
        for choice in variable.choices
    )
    remarks = [
        variable.help,
        choices and f"choices: {choices}",
        variable.unbuilt and f"not supported: {listing(variable.unbuilt)}",
        variable.range and f"range: {variable.range}",
        variable.needs and f"needs {' or '.join(f'`{switch}`' for switch in variable.needs)}",
        variable.also_in and f"also read in &{variable.also_in}",
        variable.note and f"if set, {variable.note}",
    ]
    meaning = " ".join(_sentence(str(remark)) for remark in remarks if remark)
    return f"| `{name}` | {kind} | {default} | {variable.status} | {meaning} |"


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
