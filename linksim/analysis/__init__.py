"""Why a receiver does as it does, and which one is best."""
