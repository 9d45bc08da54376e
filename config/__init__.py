"""Settings as pydantic models, and commented example files."""
