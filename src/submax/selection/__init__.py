"""From rows to an objective to chosen rows."""
