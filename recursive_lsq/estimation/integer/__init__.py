"""Estimation of states that are known to be whole numbers, such as carrier-phase ambiguities.

`problem` and `conditioning` are the public layer, which checks its input. The other modules trust theirs,
and are fast enough for a filter to call at every epoch.
"""
