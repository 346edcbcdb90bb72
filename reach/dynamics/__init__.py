"""From dynamics written as plain Python to the game that the Hamiltonian is derived from."""
