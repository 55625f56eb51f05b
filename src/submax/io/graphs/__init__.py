"""Graph files. Each format's reader returns a `Listing`, and one rule turns that into a graph."""
