"""Hidden types: a latent class model, fitted within each of the log's types.

Three words are kept apart here:

- A *recorded* type is one that the log names. A log without types has one.
- A *class* is a latent group of a recorded type's arms, with its own transitions.
- An *assigned* type is one that a planner can give an arm from its history: that of a class, or
  `unsure`. These are the types of the fitted model.

`fit.py` has the steps in order. `mixture_em.py` fits a mixture of so many classes, `search.py`
chooses their number, `classes.py` assigns the arms, and `bootstrap.py` makes the posterior's draws.
`estimate.py` puts the result in an `Estimate`, with the sentences of `sentences.py`.
"""
