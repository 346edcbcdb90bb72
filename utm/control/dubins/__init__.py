"""The Dubins car: its motion, and two ways to track a reference with it."""
