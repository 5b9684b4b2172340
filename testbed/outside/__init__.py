"""Plants that other people modelled, each with its present controller and a fair rival.

`cases` lists them, and `trial` takes one along the user's whole path. A plant imports its package only when
it is built; benchmarks/models.txt names most of those packages.
"""
