"""The data model: the schema of every array, the typed problem, and the codec for datasets.

Users see an `xarray.Dataset`. The rest of the package works on a `Problem` (in `problem`), and
`codec` converts between the two. `schema` says how an array is declared; `arrays`, `result_arrays`
and `strategy_arrays` hold the declarations; and `kinds` gathers them for each kind of dataset.
`shapes`, `validation` and `digests` cope with a dataset that a user has edited, and `views` derives
the narrower problems that the models solve.
"""
