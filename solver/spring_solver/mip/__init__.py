"""The paper's mixed-integer program (section IV), in a tighter form.

A `restriction` says which choices are open, and `formulation` writes them as a `program`. The
searches differ only in their restrictions, and in how they solve the program.
"""
