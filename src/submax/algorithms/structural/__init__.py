"""The algorithms of Feldman, Naor and Schwartz (ICALP 2011), with each numbered step marked."""
