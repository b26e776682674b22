"""The four kinds as typed models. The CRDs are generated from these, docstrings included."""
