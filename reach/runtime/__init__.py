"""What `reach` needs of the machine: its cores, its memory, its disk and Numba."""
