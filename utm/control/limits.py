"""What every vehicle model keeps to."""

STEPS_PER_SECOND = 20
# How exactly a vehicle is over its pad before it sinks below the roofs.
CENTRED_M = 0.25
# Left between the cruise speed and the reference's limit, for stepping aside.
SPEED_HEADROOM = 1.04
SLOWEST_M_S = 1.0
