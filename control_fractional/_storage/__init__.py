"""The stored form of the public objects, and the migration from earlier ones."""
