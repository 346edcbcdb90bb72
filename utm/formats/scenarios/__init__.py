"""Scenario files, and their tables that hold places: events and the interception game."""
