"""From Overlays to Deployments, Services and next-hop files. Pure: the controller does the writing.

`design` is the end state, and `rollout` the next safe step towards it.
"""

ALLOWANCES = ("annotations", "configMaps", "host", "privilege", "scheduling", "secrets", "volumes")
