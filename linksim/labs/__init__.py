"""The teaching labs and the workbench: notebooks, their exercises, and the server that shows them."""
