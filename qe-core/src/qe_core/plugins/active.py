"""The plugins that an input asks for, as a program uses them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from qe_core.crystal.structure import Crystal
from qe_core.crystal.symmetry import Operation
from qe_core.errors import did_you_mean
from qe_core.input.document import RUN_GROUPS, Document
from qe_core.input.settings import Settings
from qe_core.input.table import Table, load_table
from qe_core.plugins import registry
from qe_core.plugins.registry import blamed_on
from qe_core.pseudo.data import Pseudopotential
from qe_core.xc.functional import Functional
from qe_fftx.arrays import Array
from qe_fftx.group import Group

if TYPE_CHECKING:
    from qe_core.model import Model
    from qe_core.plugins.kinds import IonicStep, Plugin


@dataclass(frozen=True)
class Plugins:
    """Each method passes its call on to all of them."""

    members: tuple["Plugin", ...] = ()

    def __bool__(self) -> bool:
        return bool(self.members)

    @property
    def names(self) -> list[str]:
        return [plugin.given.name for plugin in self.members]

    def get(self, name: str) -> Any:
        """The plugin of this name, or None."""
        return next((plugin for plugin in self.members if plugin.given.name == name), None)

    @property
    def translation_invariant(self) -> bool:
        return all(plugin.translation_invariant for plugin in self.members)

    def keeps(self, operation: Operation) -> bool:
        return operation.rotation.trace() == 3 or all(plugin.keeps(operation) for plugin in self.members)

    def extend(self, model: "Model") -> None:
        for plugin in self.members:
            with blamed_on(plugin.given.name):
                plugin._extend(model)

    def observe(self, step: "IonicStep") -> None:
        for plugin in self.members:
            with blamed_on(plugin.given.name):
                plugin.observe(step)

    def report(self, energy: float) -> Iterator[str]:
        for plugin in self.members:
            with blamed_on(plugin.given.name):
                lines = list(plugin.report(energy))
            yield from lines

    def state(self) -> dict[str, Array]:
        """Under keys that begin with `plugins/`."""
        arrays: dict[str, Array] = {}
        for plugin in self.members:
            with blamed_on(name := plugin.given.name):
                arrays |= {f"plugins/{name}/{key}": array for key, array in plugin.state().items()}
        return arrays

    def restore(self, arrays: Mapping[str, Array]) -> None:
        """From arrays among which are those of `state`."""
        for plugin in self.members:
            start = f"plugins/{plugin.given.name}/"
            if own := {key.removeprefix(start): arrays[key] for key in arrays if key.startswith(start)}:
                with blamed_on(plugin.given.name):
                    plugin.restore(own)


NO_PLUGINS = Plugins()


def asked_for(document: Document, settings: Settings) -> dict[str, str]:
    """Names and arguments: from variables that the table ties to a plugin, namelists, cards and `plugins`."""
    variables = settings.table.variables
    names = [
        variables[name].plugin
        for name, entries in settings.entries.items()
        if any(entry.value != variables[name].default for entry in entries.values())
    ]
    cards = [name for name in document.cards if settings.table.cards[name][0] == "plugin"]
    asked = dict.fromkeys(
        (name.lower() for name in (*names, *cards, *document.guests, *document.guest_cards) if name), ""
    )
    for item in (settings["plugins"] if "plugins" in variables else "").split(","):
        name, _, argument = item.partition("=")
        if name.strip():
            asked[name.strip().lower()] = argument.strip()
    return asked


def with_flags(settings: Settings, flags: Iterable[str]) -> str:
    """The value of the variable `plugins`, with what the command line adds."""
    return ",".join([settings["plugins"], *flags])


def start_plugins(
    document: Document,
    settings: Settings,
    crystal: Crystal,
    pseudos: Sequence[Pseudopotential],
    functional: Functional,
    group: Group,
    notes: list[str],
) -> Plugins:
    """Collective. `settings` are the program's, from `document`."""
    if not (asked := asked_for(document, settings)):
        return NO_PLUGINS
    from qe_core.plugins.given import Given, own_settings

    members = []
    for name, argument in asked.items():
        kind = _kind(name, settings)
        with blamed_on(name, "cannot start"):
            table = load_table(kind.variables) if kind.variables else Table(name, (name,), {}, {})
            given = Given(
                name=name,
                argument=argument,
                settings=own_settings(document, table, notes),
                card=document.guest_cards.get(name.upper()) or document.cards.get(name.upper()),
                host=settings,
                crystal=crystal,
                notes=notes,
                _pseudos=tuple(pseudos),
                _functional=functional,
                _group=group,
            )
            members.append(kind(given))
    return Plugins(tuple(members))


def _kind(name: str, settings: Settings) -> type["Plugin"]:
    from qe_core.plugins.kinds import Plugin

    if (entry := registry.find(name, *RUN_GROUPS)) is None:
        guess = did_you_mean(name, (entry.name for entry in registry.installed(*RUN_GROUPS)))
        fix = guess or "install the package that provides it; `qe plugins` lists those that are there"
        raise settings.error("plugins", f"the plugin '{name[:80]}' is not installed", fix)
    kind: type[Plugin] = registry.load(entry, Plugin)
    return kind
