"""What each command does: read its arguments, call the library, and print."""
