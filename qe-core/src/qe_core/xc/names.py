"""Functionals by the names that inputs and pseudopotential files give them.

A functional has four slots: local exchange, local correlation, and a gradient correction to each.
It is named slot by slot (SLA PW PBX PBC) or by a short name (PBE).
"""

import re
from collections.abc import Sequence
from typing import Any

from qe_core.errors import InputError
from qe_core.xc import gradient, local
from qe_core.xc.functional import Functional

# Per slot: keyword → QE's index and the formula. The first is the default.
_SLOTS: tuple[dict[str, tuple[int, Any]], ...] = (
    {"NOX": (0, local.nothing), "SLA": (1, local.slater)},
    {
        "NOC": (0, local.nothing),
        "PZ": (1, local.perdew_zunger),
        "VWN": (2, local.vosko_wilk_nusair),
        "LYP": (3, local.lee_yang_parr),
        "PW": (4, local.perdew_wang),
    },
    {
        "NOGX": (0, None),
        "B88": (1, gradient.becke_exchange),
        "GGX": (2, gradient.pw91_exchange),
        "PBX": (3, gradient.pbe_exchange),
        "REVX": (4, gradient.revpbe_exchange),
        "PSX": (10, gradient.pbesol_exchange),
        "WCX": (11, gradient.wu_cohen_exchange),
        "OBK8": (23, gradient.optb88_exchange),
        "OB86": (24, gradient.optb86b_exchange),
        "HHNX": (44, gradient.rpbe_exchange),
    },
    {
        "NOGC": (0, None),
        "P86": (1, gradient.perdew86_correlation),
        "GGC": (2, gradient.pw91_correlation),
        "BLYP": (3, gradient.lyp_correlation),
        "PBC": (4, gradient.pbe_correlation),
        "PSC": (8, gradient.pbesol_correlation),
    },
)

SHORT_NAMES = {
    "PZ": "SLA PZ NOGX NOGC",
    "PW": "SLA PW NOGX NOGC",
    "VWN": "SLA VWN NOGX NOGC",
    "PBE": "SLA PW PBX PBC",
    "PBESOL": "SLA PW PSX PSC",
    "REVPBE": "SLA PW REVX PBC",
    "RPBE": "SLA PW HHNX PBC",
    "PW91": "SLA PW GGX GGC",
    "BLYP": "SLA LYP B88 BLYP",
    "BP": "SLA PZ B88 P86",
    "WC": "SLA PW WCX PBC",
    "OPTBK88": "SLA PW OBK8 P86",
    "OPTB86B": "SLA PW OB86 P86",
}
_SYNONYMS = {"LDA": "PZ", "PW92": "PW", "BP86": "BP"}
_OLD_KEYWORDS = {(2, "PBE"): "PBX", (3, "PBE"): "PBC", (2, "RPB"): "REVX"}


def functional_named(name: str) -> Functional:
    """Two names of the same functional give equal results."""
    keywords = _keywords(name)
    spelled = " ".join(keywords)
    # pw.x reads PW and VWN alone as correlation without exchange, so those two are always spelled out.
    short = {full: short for short, full in SHORT_NAMES.items() if short not in ("PW", "VWN")}
    formulas = (slot[keyword][1] for slot, keyword in zip(_SLOTS, keywords, strict=True))
    return Functional(short.get(spelled, spelled), *formulas)


def slot_indices(functional: Functional) -> list[int]:
    """The numbers by which QE's output identifies the four slots."""
    return [slot[keyword][0] for slot, keyword in zip(_SLOTS, _keywords(functional.name), strict=True)]


def name_of_indices(indices: Sequence[int]) -> str:
    """The name for those numbers, by which the oldest files give their functional."""
    return " ".join(
        next((keyword for keyword, entry in slot.items() if entry[0] == index), str(index))
        for slot, index in zip(_SLOTS, indices, strict=True)
    )


def _keywords(name: str) -> list[str]:
    text = name.strip().upper()
    words = re.split(r"[-+\s]+", SHORT_NAMES.get(_SYNONYMS.get(text, text), text))
    chosen: dict[int, str] = {}
    for position, word in enumerate(words):
        keyword = _OLD_KEYWORDS.get((position, word), word)
        slot = next((index for index, known in enumerate(_SLOTS) if keyword in known), None)
        if slot is None or chosen.setdefault(slot, keyword) != keyword:
            raise InputError(
                f"the functional '{name.strip()}' is not supported",
                fix=f"the built-in functionals are {', '.join(SHORT_NAMES)}; input_dft selects one",
            )
    return [chosen.get(index, next(iter(slot))) for index, slot in enumerate(_SLOTS)]
