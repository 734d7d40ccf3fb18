"""The one reader of logs and rosters, for the library and the commands alike.

table, column            a user's table, and one column's distinct cells
labels, numbers, bins    one column as labels, as numbers, or as measurements
dates, codes, spellings  one column as times
guess, steps, clock      the choice of a spelling and of a step, and the `Clock` that they make
layout, headers          the columns of a log's tables, whatever their shape
cells, times, sources    each row's arm, state and action; its time; its kind of record
read                     from those to a `Panel`, by the `Reading` of `options`
epochs, rows, merging    each row's epoch, and one row for each arm and epoch
outliers                 times and measurements that lie far from all others
later                    the same reading for a later log or a roster, by the format of a fit
rounds                   the last full round of sightings, up to which an arm can have stopped
today, forward           what a panel says of each arm today, and the chances of its states
"""
