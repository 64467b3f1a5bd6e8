"""Update rules for adaptive filters, apart from the structures that use them."""
