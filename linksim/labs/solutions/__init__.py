"""The exercises' solutions, for the teacher. No lab imports them."""
