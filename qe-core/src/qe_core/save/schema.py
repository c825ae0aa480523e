"""The vocabulary of QE's XML schema, QEXSD 25.05.21, which is that of QE 7.5."""

XML_FILE = "data-file-schema.xml"
MODEL_FILE = "model.json"  # ours, for what the XML file has no place for
SCHEMA_VERSION = "25.05.21"

# Ends the text of <creator>, which other programs do not read. Raise it when an older release would misread
# a directory, and keep reading every lower one. QE's own directories have none.
FORMAT_VERSION = 2  # 1 was in the schema of QE 6.7, with Hubbard parameters in Ry
FORMAT_LABEL = "; save format "

_SITE = "http://www.quantum-espresso.org/ns/qes"
ROOT_ATTRIBUTES = {
    "xsi:schemaLocation": f"{_SITE}/qes-1.0 {_SITE}/qes_250521.xsd",
    "Units": "Hartree atomic units",
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xmlns:qes": f"{_SITE}/qes-1.0",
}

# How a file shows what its run added to the functional: an element, and the texts that mean nothing.
CORRECTIONS = {
    "hybrid": ("output/dft/hybrid", ()),
    "dftU": ("output/dft/dftU", ()),
    "vdW": ("output/dft/vdW", ()),
    "assume_isolated": ("input/boundary_conditions/assume_isolated", ("none",)),
    "electric_field": ("input/electric_field/electric_potential", ("none", "Berry_Phase")),
    "gate": ("input/electric_field/gate_settings/use_gate", ("false",)),
    "twochem": ("input/twoch_/twochem", ("false",)),
    "plugins": ("general_info/job", ("",)),
}

ENERGY_TAGS = {
    "total": "etot",
    "band": "eband",
    "hartree": "ehart",
    "xc potential": "vtxc",
    "xc": "etxc",
    "ewald": "ewald",
    "smearing": "demet",
    "electric field": "efieldcorr",
    "potentiostat": "potentiostat_contr",
    "gate": "gatefield_contr",
    "dispersion": "vdW_term",
}

# An ibrav that is not a positive number up to 14 is stored as one that is, and a choice of axes.
ALTERNATIVE_AXES = {
    -3: (3, "b:a-b+c:-c"),
    -5: (5, "3fold-111"),
    -9: (9, "-b:a:c"),
    91: (9, "bcoA-type"),
    -12: (12, "unique-axis-b"),
    -13: (13, "unique-axis-b"),
}

# The plain input values that the schema requires, by section and in its order, with pw.x's defaults.
CONTROLS: dict[str, dict[str, str | float]] = {
    "control_variables": {
        "title": "",
        "calculation": "scf",
        "restart_mode": "from_scratch",
        "prefix": "pwscf",
        "pseudo_dir": "",
        "outdir": "./",
        "stress": False,
        "forces": False,
        "wf_collect": True,
        "disk_io": "low",
        "max_seconds": 10_000_000,
        "nstep": 1,
        "etot_conv_thr": 5e-5,
        "forc_conv_thr": 5e-4,
        "press_conv_thr": 0.5,
        "verbosity": "low",
        "print_every": 100_000,
        "fcp": False,
        "rism": False,
    },
    "electron_control": {
        "diagonalization": "davidson",
        "mixing_mode": "plain",
        "mixing_beta": 0.7,
        "conv_thr": 5e-7,
        "mixing_ndim": 8,
        "max_nstep": 100,
        "exx_nstep": 100,
        "real_space_q": False,
        "real_space_beta": False,
        "tq_smoothing": False,
        "tbeta_smoothing": False,
        "diago_thr_init": 0.0,
        "diago_full_acc": False,
    },
    "ion_control": {"ion_dynamics": "none", "upscale": 100.0, "remove_rigid_rot": False, "refold_pos": False},
    "cell_control": {"cell_dynamics": "none", "pressure": 0.0, "wmass": 0.0},
    "symmetry_flags": dict.fromkeys(
        ("nosym", "nosym_evc", "noinv", "no_t_rev", "force_symmorphic", "use_all_frac"), False
    ),
}
CHARGE_CONTROLS = ("tot_charge", "tot_magnetization")  # optional, in the section "bands"
