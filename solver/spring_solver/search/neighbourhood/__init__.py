"""Large neighbourhood search: small MIPs that each free a part of the answer."""
