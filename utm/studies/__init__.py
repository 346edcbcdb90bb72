"""Many runs of one scenario: keys against seeds, on a Dask cluster."""

from utm.studies.conduct import StudyResult, study

__all__ = ["StudyResult", "study"]
