"""The MIP of the whole problem, which alone can prove an answer optimal."""
