"""What a model or a map says of how it was made, and what stays on the user's machine."""
