"""Private: the drawings that results share."""
