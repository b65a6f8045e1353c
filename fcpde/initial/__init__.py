"""Initial data: setting fields, random fields, and making them meet their conditions."""
