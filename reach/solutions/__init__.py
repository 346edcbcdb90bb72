"""What a solve returns, and its uses: lookups, trajectories, safety filters and files."""
