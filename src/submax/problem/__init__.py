"""A request, checked: its constraints, the rules that algorithms follow, its supervision and its progress."""
