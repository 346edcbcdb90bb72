"""Takes a problem through its time steps on one of the kernel's back ends."""
