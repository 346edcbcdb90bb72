"""One fused pass per Runge-Kutta stage: written once as a `Program`, emitted for each back end."""
