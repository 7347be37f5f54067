"""What the command and the API tell people."""
