"""The guard, logins, accounts and the audit log."""
