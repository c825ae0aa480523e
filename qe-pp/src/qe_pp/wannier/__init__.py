"""The matrices that wannier90 needs (Pizzi et al., J. Phys.: Condens. Matter 32, 165902)."""
