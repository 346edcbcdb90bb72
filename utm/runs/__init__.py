"""One run from end to end: its inputs, its pipeline and its result, and the living `Planner`."""
