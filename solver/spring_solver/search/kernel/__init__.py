"""Local search on the *core*: the part of the whole MIP that the relaxation finds promising.

`scope` picks its sites and paths, `program` writes it as arrays, `point` holds a solution of it,
`regions` chooses what a move may change, and `annealing` makes the moves.
"""
