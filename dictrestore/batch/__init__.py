"""Work on files. Start at `run`, which spreads a batch over workers, and `job`, which does one.

`inputs` and `pipes` find the files, `outputs` plans a job for each, and `executors` gives processes
and clusters. `training` and `describing` serve `learn` and `inspect`.
"""
