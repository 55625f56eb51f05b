"""Near copies and avoided rows among files that no one process holds."""
