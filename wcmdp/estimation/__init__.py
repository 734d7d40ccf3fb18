"""From a log to a model, and from that model to the true ones that could have left the log.

`fit.py` has the steps in order:

1. `reading.py` reads the log as each arm's history, `ends.py` tells how each history ends, and
   `pairs.py` cuts the histories into pairs of sightings. `unlogged.py` allows for an action
   that the log leaves out.
2. `counts/` fits the transitions if all pairs are one epoch long, and `panel_em.py` if not.
   `unseen.py` fills in the rows that the log does not tell.
3. `latent_types/` splits the log's types into hidden ones, if that is asked for.
4. `review.py` tests the fit against the log, by the checks in `checks/`.

`backtest/` repeats steps 2 and 3 on the earlier epochs, but only if it is asked to. Any step that
samples arms takes them in the order of `arm_order.py`.

The result is an `Estimate`, in `result.py`, whose sentences are in `explanation.py`, and whose
start is in `start.py`. Its model keeps an `Evidence`, from `wcmdp/model/evidence/`. From that,
`posterior/` draws true models, `describe.py` makes a table for the report, and `arms.py` reads a
later log in the same way.
"""
