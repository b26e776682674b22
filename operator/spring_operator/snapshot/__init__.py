"""The resources at one moment, parsed, and what each of them says when taken alone."""
