"""The SQL record, on SQLite or PostgreSQL: tables, migrations, and reading and writing them in bulk."""
