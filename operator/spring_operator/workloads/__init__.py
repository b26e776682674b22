"""Turns Overlays into the objects that run them. The controller does all reading and writing."""

ALLOWANCES = (
    "annotations",
    "configMaps",
    "host",
    "privilege",
    "resourceClaims",
    "scheduling",
    "secrets",
    "volumes",
)
DEFAULT_STOP_DELAY = 5  # seconds
DEFAULT_PROXY_IMAGE = "envoyproxy/envoy:v1.40.2"
DEFAULT_PROXY_USER = 101  # Envoy's own images start as root, and have this user too.
