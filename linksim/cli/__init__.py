"""The linksim command."""
