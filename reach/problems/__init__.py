"""What is asked of the solver: the problem, its targets and obstacles, and when to stop early."""
