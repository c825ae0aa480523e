"""The files of ph.x, q2r.x, matdyn.x and dynmat.x. They are in Rydberg units, alat and 2π/alat."""
