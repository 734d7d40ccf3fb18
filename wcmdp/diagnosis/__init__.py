"""What the paper's theory says about a model, without simulating it."""

from wcmdp.diagnosis.rank import RankFailure
from wcmdp.diagnosis.result import Diagnosis
from wcmdp.diagnosis.verdict import diagnose

__all__ = ["Diagnosis", "RankFailure", "diagnose"]
