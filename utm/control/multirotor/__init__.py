"""The multirotor model: its feedback law, the exact check of its bound, and the design of both."""
