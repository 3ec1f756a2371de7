"""Work on files. Start at `run`, which plans and spreads a batch, and `job`, which does one file.

`inputs`, `outputs` and `pipes` find the files, `by_products` and `scoring` add to a result, and
`executors` gives processes and clusters. `training` and `describing` serve `learn` and `inspect`.
"""
