"""The checks of a fit against its log. `wcmdp/estimation/review.py` runs them all.

- `of_reading.py` asks whether the log was read as it was meant.
- `ruled_out.py` asks whether the template allows what the log shows.
- `misfit.py` asks whether the arms moved as a Markov chain would. It looks at the pairs and their
  predictions in `sample.py`, by the statistical tests in `significance.py`.
- `blind_spots.py` asks whether the log has what it takes to tell an action's effect.
"""

from typing import NamedTuple


class Check(NamedTuple):
    check: str  # its name
    passed: bool | None  # None if it could not run
    finding: str  # a sentence; if the check failed, it says by how much, and what to do
