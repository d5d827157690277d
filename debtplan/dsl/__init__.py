"""Rules as array expressions: tracing, solving, checking and explaining. No finance here."""
