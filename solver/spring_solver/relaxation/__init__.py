"""Lower bounds on the first tier, and the prices of scarce capacity that come with them.

`routes` and `expansion` unroll the templates over the network as arrays, `lagrangian` prices them,
`floor` is a rough bound for when there is no time for that, and `relaxing` runs it all.
"""
