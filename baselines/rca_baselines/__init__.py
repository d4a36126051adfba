"""The published root-cause searches, each with its own scoring module, and plain baselines."""

from rca_baselines.adtributor import Adtributor
from rca_baselines.autoroot import AutoRoot
from rca_baselines.hotspot import HotSpot
from rca_baselines.plain_rules import ExcessShare, RiskRatio
from rca_baselines.psqueeze import PSqueeze
from rca_baselines.r_adtributor import RAdtributor
from rca_baselines.riskloc import RiskLoc
from rca_baselines.robustspot import RobustSpot
from rca_baselines.scores import ExplanatoryPower, GeneralisedPotentialScore, OneStepEffect
from rca_baselines.squeeze import Squeeze
from rca_baselines.tree import Tree

__all__ = [
    "Adtributor",
    "AutoRoot",
    "ExcessShare",
    "ExplanatoryPower",
    "GeneralisedPotentialScore",
    "HotSpot",
    "OneStepEffect",
    "PSqueeze",
    "RAdtributor",
    "RiskLoc",
    "RiskRatio",
    "RobustSpot",
    "Squeeze",
    "Tree",
]
