"""Flies planned flights in RotorPy, a simulator of rigid bodies and rotors that shares no physics with ours."""
