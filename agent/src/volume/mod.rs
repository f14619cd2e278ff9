//! Volumes: the map from extents to slots, its metadata, and moves under live I/O.
