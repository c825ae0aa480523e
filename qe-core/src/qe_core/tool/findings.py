"""What `qe check` has to say about an input."""

from dataclasses import dataclass, field


@dataclass(eq=False)
class Findings:
    facts: dict[str, str] = field(default_factory=dict)  # for the reader
    results: dict[str, object] = field(default_factory=dict)  # for --json
    warnings: list[str] = field(default_factory=list)  # likely mistakes
    notes: list[str] = field(default_factory=list)  # what the program itself would print

    def add(self, title: str, text: str, **results: object) -> None:
        self.facts[title] = text
        self.results |= results


def times(sizes: tuple[int, ...]) -> str:
    return " x ".join(map(str, sizes))
