"""What the sigmas must hold beyond independent noise."""
