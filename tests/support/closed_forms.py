"""The relative game of two points that can accelerate in any direction: `offset' = velocity`, `velocity' = push`.

With `a` the avoider's acceleration less the other's, the miss distance that it can force is

    the least over t >= 0 of |offset + velocity t| + a t^2 / 2.

No control does better at the minimising time. A constant push along the offset at that time does as well at all times,
since its progress in that direction is a parabola with the same minimum. So no grid is needed. Speed limits are left
out.
"""

import math


def miss_distance(x: float, y: float, vx: float, vy: float, accel: float) -> float:
    """The miss distance that can be forced, from the other's offset and relative velocity. Never above the true one."""
    speed = math.sqrt(vx * vx + vy * vy)
    if x * vx + y * vy >= 0:
        return math.sqrt(x * x + y * y)
    ahead = -(x * vx + y * vy) / speed
    aside = abs(x * vy - y * vx) / speed
    # Bisects on the share of the push that brakes. Any share gives a distance that can be forced.
    low = 0.0
    high = min(1.0, accel * ahead / speed**2)
    for _ in range(16):
        share = (low + high) / 2
        left = ahead - share * speed**2 / accel
        if left * left * (1 - share * share) > (share * aside) ** 2:
            low = share
        else:
            high = share
    return low * ahead + math.sqrt(1 - low * low) * aside - (low * speed) ** 2 / (2 * accel)
