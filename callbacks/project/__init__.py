"""A project on the page: its indicators, profiles and pairs, and making and exporting one."""
