"""Update rules, and the adaptive filter that they drive."""
