"""The data model: the schema of every array, the typed problem, and the codec for datasets."""
