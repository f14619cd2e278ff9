//! Volumes and the agent in the guest.
