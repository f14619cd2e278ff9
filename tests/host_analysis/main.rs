//! Analysis commands on trace files.
