"""The language: rules as array expressions, traced to rows and judged. No finance here."""
