"""From a user's table to numbers: reading its columns, encoding them, and scaling them."""
