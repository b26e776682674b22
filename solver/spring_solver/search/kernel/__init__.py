"""Local search on the *kernel*: the part of the whole MIP that the relaxation uses most.

`selection` picks its candidates and paths, `program` writes it as arrays, `point` is a solution of
it, `regions` chooses what a move may change, and `annealing` makes the moves.
"""
