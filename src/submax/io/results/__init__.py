"""Result files, and sets as other tools write them."""
