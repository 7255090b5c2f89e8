"""A project on the page: choosing an indicator, profiles, pairs of indicators, and making and exporting one."""
