"""Beyond small grids. Each method returns an `Estimate`, whose `guarantee` says which way it can err."""

from reach.scaling.decomposition import decompose
from reach.scaling.decoupling import decouple
from reach.scaling.estimate import Estimate
from reach.scaling.fastrack import FaSTrack, navigate
from reach.scaling.hopf import hopf
from reach.scaling.learning import SafeLearning
from reach.scaling.linear import riccati, schur
from reach.scaling.neural import train
from reach.scaling.projections import project
from reach.scaling.rrt import RRT
from reach.scaling.structure import subsystems

__all__ = [
    "RRT",
    "Estimate",
    "FaSTrack",
    "SafeLearning",
    "decompose",
    "decouple",
    "hopf",
    "navigate",
    "project",
    "riccati",
    "schur",
    "subsystems",
    "train",
]
