//! The agent that traces a volume and moves its extents.
