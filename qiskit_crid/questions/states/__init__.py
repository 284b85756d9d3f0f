"""Which state has the lowest energy, when the Hamiltonian has X or Y terms?"""
