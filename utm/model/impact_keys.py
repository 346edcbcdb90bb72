"""The keys of the tables `[risk]` and `[noise]`: how the traffic bears on the people below. See docs/impact.md."""

from typing import Annotated

from pydantic import Field

from utm.model.keys import NotNegative, Number, Positive, Table

_Share = Annotated[Number, Field(gt=0, le=1)]


class Risk(Table):
    """The table `[risk]`: how often vehicles come down, whom they could harm, and the class that routes keep to."""

    crashes_per_hour: NotNegative = 1e-4
    exposed_share: _Share = 1
    shelter: _Share | None = None
    max_class: Annotated[int, Field(ge=1, le=10)] | None = None


class Noise(Table):
    """The table `[noise]`: how sound spreads, and what is counted."""

    threshold_db: Annotated[Number, Field(ge=20, le=120)] = 40
    period_s: Positive | None = None
    absorption_db_per_km: Annotated[Number, Field(ge=0, le=100)] = 0
    ground_db: Annotated[Number, Field(ge=0, le=6)] = 0
