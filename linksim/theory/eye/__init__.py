"""The statistical eye of a pulse response, and the bursts of errors that a DFE makes."""
