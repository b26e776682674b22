"""What the models of all kinds are built from: field types, conditions, units and limits."""
