"""Other people's formats as resources. Each reader gives a `Topology`; `substrate` tidies it."""
