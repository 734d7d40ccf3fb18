"""What a fitted model keeps of its log, as frozen values.

    Evidence            the logged moves and their prior
      FitRecord         all else that the fit keeps
        LogFormat       how the log was read
        Findings        what the fit found and doubted
        refits          with gaps: the bootstrap's draws of the transitions
        Mixture         with hidden types: the latent classes, and their draws

`from_log.py` converts a `FitRecord` to and from the mapping that files and `Model` have.
`wcmdp.estimation.posterior` turns the evidence into a `Posterior`, from which to draw.
"""

from wcmdp.model.evidence.evidence import Evidence, read_evidence
from wcmdp.model.evidence.from_log import WORDS, mapping_to_record, record_to_mapping
from wcmdp.model.evidence.log_format import ROLES, ColumnNames, LogFormat, ReadOptions, StoredClock
from wcmdp.model.evidence.record import Backtest, Findings, FitRecord, Mixture, last_assigned_types

__all__ = [
    "ROLES",
    "WORDS",
    "Backtest",
    "ColumnNames",
    "Evidence",
    "Findings",
    "FitRecord",
    "LogFormat",
    "Mixture",
    "ReadOptions",
    "StoredClock",
    "last_assigned_types",
    "mapping_to_record",
    "read_evidence",
    "record_to_mapping",
]
