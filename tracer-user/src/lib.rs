//! Loads the tierlens probes and yields their events.
