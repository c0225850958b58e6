/* Takes the place of the call by which a gfortran program turns floating-point traps on. */
void _gfortran_set_fpe(int traps) {}
