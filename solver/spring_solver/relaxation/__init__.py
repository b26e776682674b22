"""Lower bounds on the first tier, and the prices of scarce capacity that come with them.

`routes` and `expansion` unroll the templates over the network as arrays, `lagrangian` prices them,
and `relaxing` runs it all.
"""
