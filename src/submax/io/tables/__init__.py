"""Table files, and the rule by which their columns become numbers."""
