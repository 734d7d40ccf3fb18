"""What is kept of each epoch.

A recorder names its columns, and each column's kind says how it is stored and summed. So a result,
the tables of a run and its summary all take whatever the recorders give.
"""
