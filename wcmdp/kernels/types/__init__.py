"""Passes over a model with many types, one type at a time, so that its numbers stay in the cache.

A *type* is a run of states that no action leaves or enters. Type i has the states `bounds[i]`, …,
`bounds[i + 1] − 1`. A *node* is an epoch and a state. Its *margin* is what its second-best action,
the *runner-up*, loses against its best one.
"""
