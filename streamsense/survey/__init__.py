"""`streamsense survey`: many recordings, sensed in parallel, into tables and a plot.

`finding` lists the recordings, and the `ledger` keeps their results. Each that has none yet is a `task` on the
`cluster`. The `report` then writes the `tables` and the `plot` from the ledger.
"""
