"""The database: connections, transactions, migration and shared queries."""
