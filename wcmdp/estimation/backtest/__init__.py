"""A backtest: fit the earlier epochs of a log, forecast the later ones, and compare.

`trial.py` keeps what that needs of a fit, and cuts the log in two. `earlier_fit.py` fits the
earlier part, `forecast.py` runs it on through the later part, and `results.py` words the outcome.
"""

from wcmdp.estimation.backtest.earlier_fit import Method
from wcmdp.estimation.backtest.results import backtest_table, largest_miss
from wcmdp.estimation.backtest.trial import NoBacktestError, Trial

__all__ = ["Method", "NoBacktestError", "Trial", "backtest_table", "largest_miss"]
