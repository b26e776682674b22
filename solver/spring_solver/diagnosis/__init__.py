"""Says why traffic is not served, and why a failure would not be survived."""
