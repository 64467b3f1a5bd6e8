"""The pages, as marimo notebooks."""
