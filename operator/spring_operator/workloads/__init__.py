"""From Overlays to the objects that run them. Pure: the controller does the reading and writing.

`design` is what should run, `running` what does, and `rollout` the next safe step between them.
"""

ALLOWANCES = ("annotations", "configMaps", "host", "privilege", "scheduling", "secrets", "volumes")
DEFAULT_STOP_DELAY = 5  # seconds
DEFAULT_PROXY_IMAGE = "envoyproxy/envoy:v1.40.2"
