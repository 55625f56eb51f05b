"""From rows to an objective to chosen rows. `driver.py` holds the steps, and docs/development.md follows them."""
