<?xml version="1.0" encoding="UTF-8"?>
<Root>
  <EF_TENSORS>
    <DONE_ELECTRIC_FIELD>true</DONE_ELECTRIC_FIELD>
    <DONE_EFFECTIVE_CHARGE_EU>true</DONE_EFFECTIVE_CHARGE_EU>
    <DIELECTRIC_CONSTANT>
         2.166597192781648E+01   0.000000000000000E+00   0.000000000000000E+00
         0.000000000000000E+00   2.166597192781648E+01   0.000000000000000E+00
         0.000000000000000E+00   0.000000000000000E+00   2.166597192781648E+01
    </DIELECTRIC_CONSTANT>
    <EFFECTIVE_CHARGES_EU>
        -1.064117812694750E+00   0.000000000000000E+00   0.000000000000000E+00
         0.000000000000000E+00  -1.064117812694752E+00   0.000000000000000E+00
         0.000000000000000E+00   0.000000000000000E+00  -1.064117812694751E+00
        -1.064117812694752E+00   0.000000000000000E+00   0.000000000000000E+00
         0.000000000000000E+00  -1.064117812694750E+00   0.000000000000000E+00
         0.000000000000000E+00   0.000000000000000E+00  -1.064117812694752E+00
    </EFFECTIVE_CHARGES_EU>
  </EF_TENSORS>
  <QE_PH_RECORD>
    <fact name="the atoms">e0f2a7a0ecbb4b55</fact>
    <fact name="the pseudopotentials">Si.lda-nc.UPF</fact>
    <fact name="the functional">PZ</fact>
    <fact name="the corrections">{}</fact>
    <fact name="nat_todo">[]</fact>
    <fact name="the cutoffs">404ee7a3</fact>
    <fact name="the k-points">1ae2ac23</fact>
    <fact name="the electrons">[8.0, null, 1, false]</fact>
    <fact name="q">a3c1ca20</fact>
    <array name="format" shape="1">
      1
    </array>
    <array name="dielectric" shape="1 3 3">
      21.665971927816482 0.0 0.0
      0.0 21.665971927816475 0.0
      0.0 0.0 21.665971927816482
    </array>
    <array name="charges" shape="1 2 3 3">
      -1.0641178126947501 0.0 0.0
      0.0 -1.064117812694752 0.0
      0.0 0.0 -1.064117812694751
      -1.064117812694752 0.0 0.0
      0.0 -1.0641178126947501 0.0
      0.0 0.0 -1.064117812694752
    </array>
  </QE_PH_RECORD>
</Root>
