"""From a user's table and settings to a model, its chains and their result."""
