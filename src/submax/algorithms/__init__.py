"""One published algorithm a file. A method takes a `Problem`, offers sets to it, and then claims its guarantee."""
