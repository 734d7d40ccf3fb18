"""The checks of a fit against its log. `wcmdp/estimation/review.py` runs them all.

- `of_reading.py` asks whether the log was read as it was meant.
- `misfit.py` asks whether the arms moved as a Markov chain would. It looks at the pairs and their
  predictions in `sample.py`, by the statistical tests in `significance.py`.
"""

from typing import NamedTuple


class Check(NamedTuple):
    check: str  # its name
    passed: bool
    finding: str  # a sentence; if the check failed, it says what to do
