"""Functionals by the names that inputs and pseudopotential files give them.

A functional has four slots: local exchange, local correlation, and a gradient correction to each.
It is named slot by slot (SLA PW PBX PBC) or by a short name (PBE).
"""

import re
from collections.abc import Sequence
from typing import Any

from qe_core.errors import InputError, did_you_mean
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
        "PW86": (21, gradient.pw86_exchange),
        "OBK8": (23, gradient.optb88_exchange),
        "OB86": (24, gradient.optb86b_exchange),
        "EVX": (25, gradient.engel_vosko_exchange),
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
    "PW86PBE": "SLA PW PW86 PBC",
    "EV93": "SLA PW EVX NOGC",
    "B88": "SLA PZ B88 NOGC",
    "PBC": "SLA PW NOGX PBC",
    "OPTBK88": "SLA PW OBK8 P86",
    "OPTB86B": "SLA PW OB86 P86",
}
_SYNONYMS = {"LDA": "PZ", "PW92": "PW", "BP86": "BP"}
# How to tell the kinds of functional that are not built. The first match counts.
_OTHER_KINDS = {
    r"VDW|VV10|BEEF|\bW(?:31|32|C6)\w?\b": "a non-local van der Waals functional",
    r"PBE(?:SOL)?0|PB0X|HSE|[BX]3LY?P|\bHF\b|GAUP|SCAN?0|BHA\w*LYP|B86BPBEX|-AH$": "a hybrid functional",
    r"TPSS|SCAN|M06|TB09|META": "a meta-GGA functional",
    r"^XC-.*\dL": "a functional of libxc",
}


def functional_named(name: str) -> Functional:
    """Two names of the same functional give equal results, whose own name pw.x reads back."""
    keywords = _keywords(name)
    spelled = " ".join(keywords)
    # pw.x takes VWN alone for correlation without exchange, and pw.x 6.7 finds EVX inside REVX.
    short = {full: short for short, full in SHORT_NAMES.items() if short != "VWN"}
    formulas = (slot[keyword][1] for slot, keyword in zip(_SLOTS, keywords, strict=True))
    return Functional(short.get(spelled, spelled.replace("REVX", "RPB")), *formulas)


def slot_indices(functional: Functional) -> list[int]:
    """The numbers by which QE's output identifies the four slots."""
    return [slot[keyword][0] for slot, keyword in zip(_SLOTS, _keywords(functional.name), strict=True)]


def name_of_indices(indices: Sequence[int]) -> str:
    """The name for those numbers. A number that we do not know, or a further one, stays a number."""
    known = [
        next((keyword for keyword, entry in slot.items() if entry[0] == index), str(index))
        for slot, index in zip(_SLOTS, indices, strict=False)
    ]
    return " ".join(known + [str(index) for index in indices[len(_SLOTS) :] if index])


def _keywords(name: str) -> list[str]:
    text = _without_numbers(name.strip().upper())
    words = re.split(r"[-+\s]+", SHORT_NAMES.get(_SYNONYMS.get(text, text), text))
    chosen: dict[int, str] = {}
    for word in words:
        if word not in ("PBE", "NONE"):
            keyword = "REVX" if word == "RPB" else word
            slot = next((index for index, known in enumerate(_SLOTS) if keyword in known), None)
            if slot is None or chosen.setdefault(slot, keyword) != keyword:
                raise _unsupported(name)
    if not chosen:
        raise _unsupported(name)
    if "PBE" in words:  # the old keyword of both gradient corrections
        if 2 in chosen and 3 in chosen:
            raise _unsupported(name)
        chosen = {2: "PBX", 3: "PBC"} | chosen
    return [chosen.get(index, next(iter(slot))) for index, slot in enumerate(_SLOTS)]


def _without_numbers(text: str) -> str:
    """QE also names functionals by their slots: INDEX: 1 4 3 4 0 0, or XC-001I-004I-003I-004I-000I-000I."""
    if re.fullmatch(r"XC(?:-[0-9]{3}I){6}", text):
        return name_of_indices([int(index) for index in re.findall("[0-9]+", text)])
    if columns := re.fullmatch(r"INDEX:(?:([0-9]{4,6})|((?:[ 0-9][0-9]){4,7}))", text):
        return name_of_indices([int(index) for index in columns[1] or re.findall("..", columns[2])])
    return text


def _unsupported(name: str) -> InputError:
    name = name.strip()[:80]
    kind = next((kind for pattern, kind in _OTHER_KINDS.items() if re.search(pattern, name.upper())), None)
    guess = "" if kind else did_you_mean(name, SHORT_NAMES)
    return InputError(
        f"'{name}' is {kind}, which is not supported" if kind else f"the functional '{name}' is not supported",
        fix=guess or f"the built-in functionals are {', '.join(SHORT_NAMES)}; input_dft selects one",
    )
