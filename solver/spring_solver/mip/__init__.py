"""The paper's mixed-integer program (section IV), in a tighter form.

`scope` says which choices are open, `formulation` writes them as a `program`, and `lexicographic`
solves its tiers in order. The exact solver and the search differ only in their scopes.
"""
