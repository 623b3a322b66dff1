"""The changes that users make to a site. Each goes into the audit log."""
